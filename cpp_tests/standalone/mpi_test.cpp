// The example host on several ranks. Run under mpirun with a time-out, so that a hang fails.
#include "../traces.hpp"

#include "testbed/gauge_file.hpp"
#include "testbed/mixed_wilson.hpp"
#include "testbed/mpi_slab.hpp"

#include <dsblockcg/mpi.h>

using namespace lattice;

namespace {

int world_rank = 0;
int world_size = 0;

double total(double share) {
    MPI_Allreduce(MPI_IN_PLACE, &share, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    return share;
}

// The tests run in double precision, and again in mixed.
bool is_mixed = false;

dsblockcg::Solver solver_of(MixedWilson &wilson, bool block_form = false) {
    return is_mixed ? wilson.solver(block_form) : wilson.in_double.solver(block_form);
}

MixedWilson distributed(const Gauge &gauge, int owners, Order order = Order::grid, bool even_odd = false) {
    return {gauge, {0.155, order, even_odd, mpi_slab(MPI_COMM_WORLD, gauge.extents[3], owners)}};
}

dsblockcg::Solver &join(dsblockcg::Solver &solver) {
    // docs: communicator
    dsbcg_solver_set_mpi_comm(solver.get(), MPI_COMM_WORLD);
    // docs: end
    return solver;
}

const Gauge &small_field() {
    static const Gauge gauge = quenched_field({4, 4, 4, 6}, 5.7, 5, 1);
    return gauge;
}

// <b[0], x[1]> for two Gaussian sources, on this rank.
double overlap(const Sites &sites, dsblockcg::Solver &solver, double shift = 0.01) {
    const Fields<double> b = sites.gaussian<double>(2, 1);
    Fields<double> x = b;
    const dsblockcg::Result result = solver.solve(sources(b), {shift}, {1e-11}, outputs(x)).require();
    CHECK((result.single_applications > 10) == is_mixed);
    return sites.dot(b[0], x[1]).real();
}

} // namespace

TEST(the_published_traces) {
    const Order order = world_size == 2 ? Order::chroma : Order::grid;
    MixedWilson wilson = distributed(read_gauge(check::data_file("lat.sample.l8888")), world_size, order);
    dsblockcg::Solver solver = solver_of(wilson, true);
    const std::array<double, 2> shares = origin_traces(wilson.in_double.sites(), join(solver));
    const std::array<double, 2> traces{total(shares[0]), total(shares[1])};
    CHECK_CLOSE(traces[0], published_traces[0], 1e-8);
    CHECK_CLOSE(traces[1], published_traces[1], 1e-8);
}

TEST(the_last_rank_owns_no_site) {
    for (const Order order : {Order::grid, Order::chroma, Order::chroma_lexicographic}) {
        for (const bool even_odd : {false, true}) {
            MixedWilson whole(small_field(), {0.155, order, even_odd});
            dsblockcg::Solver alone = solver_of(whole);
            MixedWilson part = distributed(small_field(), std::max(1, world_size - 1), order, even_odd);
            dsblockcg::Solver solver = solver_of(part);
            CHECK(part.in_double.sites().coords().empty() ==
                  (world_rank > 0 && world_rank == world_size - 1));
            CHECK_CLOSE(total(overlap(part.in_double.sites(), join(solver))),
                        overlap(whole.in_double.sites(), alone), 1e-6);
        }
    }
}

TEST(a_fault_on_one_rank_ends_the_solve_on_all) {
    const bool is_faulty = world_rank == world_size - 1;
    MixedWilson wilson = distributed(small_field(), world_size, Order::chroma);
    int until_failure = 0;
    const auto failing = [&](auto &host, bool counts) -> dsblockcg::Solver::BlockOperator {
        return [&, counts](std::size_t count, const dsbcg_field *in, dsbcg_field *out) {
            host.normal_block(count, in, out);
            if (counts && --until_failure == 0 && is_faulty) {
                throw std::runtime_error("DSBCG_ERROR_CALLBACK, from this rank");
            }
        };
    };
    dsblockcg::Solver solver(wilson.in_double.sites().layout<double>(), failing(wilson.in_double, !is_mixed));
    if (is_mixed) {
        solver.set_single_precision(
            {wilson.in_single.sites().layout<float>(), failing(wilson.in_single, true)});
    }
    const double reference = overlap(wilson.in_double.sites(), join(solver));
    const auto failure = [&](double shift = 0.01) {
        return check::thrown_by([&] { overlap(wilson.in_double.sites(), solver, shift); });
    };

    until_failure = 9;
    CHECK_CONTAINS(failure(), "DSBCG_ERROR_CALLBACK");
    CHECK_CONTAINS(failure(is_faulty ? NAN : 0.01), "DSBCG_ERROR_NOT_FINITE");
    CHECK_CONTAINS(check::thrown_by([&] {
                       solver.solve({}, {0.1}, std::vector<double>(is_faulty ? 0 : 1, 1e-8), {}).require();
                   }),
                   "INVALID_ARGUMENT");
    if (world_size > 1) {
        CHECK_CONTAINS(failure(is_faulty ? 0.02 : 0.01), "disagree on the shifts");
    }
    solver.set_monitor([&](const dsbcg_progress &progress) { return is_faulty && progress.iteration == 5; });
    CHECK_CONTAINS(failure(), "DSBCG_STOPPED");
    if (is_faulty) {
        solver.set_field_allocator(
            []() -> dsbcg_field { throw std::runtime_error("DSBCG_ERROR_OUT_OF_MEMORY, from this rank"); },
            [](dsbcg_field & /*field*/) {});
    }
    CHECK_CONTAINS(failure(), "DSBCG_ERROR_OUT_OF_MEMORY");
    solver.set_monitor(nullptr).set_field_allocator(nullptr, nullptr);
    CHECK(overlap(wilson.in_double.sites(), solver) == reference);
}

int main(int argc, char **argv) {
    int provided = 0;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &world_rank);
    MPI_Comm_size(MPI_COMM_WORLD, &world_size);
    int code = check::run_all(world_rank == 0);
    is_mixed = true;
    code |= check::run_all(world_rank == 0);
    MPI_Finalize();
    return code;
}
