/* The record of the released ABI. It compiles against the header and links against the library
 * only while every symbol, type and constant is as it was. Add to it; never change or remove. */
#include <dsblockcg.h>

#define SAME(condition) _Static_assert(condition, #condition)
/* NOLINTBEGIN(bugprone-macro-parentheses): a type takes none. */
#define MEMBER(owner, name, type, offset)                                                                    \
    SAME(offsetof(owner, name) == (offset) && _Generic(((owner *)0)->name, type : 1, default : 0))
/* NOLINTEND(bugprone-macro-parentheses) */

SAME(DSBCG_MAX_RHS >= 16384);
SAME(DSBCG_MAX_SHIFTS >= 1024);
SAME(DSBCG_MAX_BLOCK_WIDTH >= 256);
SAME(DSBCG_MAX_THREADS >= 4096);
SAME(DSBCG_MAX_DEGREE >= 64);
SAME(DSBCG_MAX_FACTORS >= 16);
SAME(DSBCG_F64 == 0);
SAME(DSBCG_F32 == 1);
SAME(DSBCG_ISA_AUTO == 0);
SAME(DSBCG_ISA_SCALAR == 1);
SAME(DSBCG_ISA_AVX2 == 2);
SAME(DSBCG_ISA_AVX512 == 3);
SAME(DSBCG_ISA_NEON == 4);
SAME(DSBCG_COUNT_APPLICATIONS == 0);
SAME(DSBCG_COUNT_ITERATIONS == 1);
SAME(DSBCG_COUNT_GLOBAL_SUMS == 2);
SAME(DSBCG_COUNT_SUMMED_VALUES == 3);
SAME(DSBCG_COUNT_DEFLATIONS == 4);
SAME(DSBCG_COUNT_CORRECTIONS == 5);
SAME(DSBCG_COUNT_BLOCK_WIDTH == 6);
SAME(DSBCG_SECONDS_OPERATOR == 0);
SAME(DSBCG_SECONDS_GLOBAL_SUMS == 1);
SAME(DSBCG_SECONDS_LIBRARY == 2);
SAME(DSBCG_VERSION_MAJOR + 1 > 0);
SAME(DSBCG_VERSION_MINOR + 1 > 0);
SAME(DSBCG_VERSION_PATCH + 1 > 0);
SAME(DSBCG_OK == 0);
SAME(DSBCG_ITERATION_LIMIT == 1);
SAME(DSBCG_TOLERANCE_NOT_REACHED == 2);
SAME(DSBCG_STOPPED == 3);
SAME(DSBCG_OUTSIDE_INTERVAL == 4);
SAME(DSBCG_ERROR_NULL_POINTER == -1);
SAME(DSBCG_ERROR_INVALID_ARGUMENT == -2);
SAME(DSBCG_ERROR_INVALID_LAYOUT == -3);
SAME(DSBCG_ERROR_NO_TOLERANCE == -4);
SAME(DSBCG_ERROR_OVERLAP == -5);
SAME(DSBCG_ERROR_TOO_LARGE == -6);
SAME(DSBCG_ERROR_NOT_FINITE == -7);
SAME(DSBCG_ERROR_NOT_HERMITIAN == -8);
SAME(DSBCG_ERROR_NOT_POSITIVE_DEFINITE == -9);
SAME(DSBCG_ERROR_CALLBACK == -10);
SAME(DSBCG_ERROR_OUT_OF_MEMORY == -11);
SAME(DSBCG_ERROR_MEMORY_LIMIT == -12);
SAME(DSBCG_ERROR_BUSY == -13);
SAME(DSBCG_ERROR_RANK_MISMATCH == -14);
SAME(DSBCG_ERROR_UNSUPPORTED == -15);
SAME(DSBCG_ERROR_APPROXIMATION == -16);
SAME(DSBCG_ERROR_INTERNAL == -17);
SAME(DSBCG_ERROR_PRECISION_MISMATCH == -18);
SAME(DSBCG_SHORTFALL_STOPPED == 1);
SAME(DSBCG_SHORTFALL_ITERATION_LIMIT == 2);
SAME(DSBCG_SHORTFALL_OPERATOR == 4);
SAME(DSBCG_SHORTFALL_ROUNDING == 8);
SAME(DSBCG_SHORTFALL_INTERVAL == 16);
SAME(DSBCG_COUNT_SINGLE_APPLICATIONS == 7);
SAME(DSBCG_SECONDS_SINGLE_OPERATOR == 3);
SAME(DSBCG_SECONDS_CONVERSION == 4);
SAME(DSBCG_PRODUCTS_ALL == 0);
SAME(DSBCG_PRODUCTS_UPPER == 1);
SAME(DSBCG_PRODUCTS_DIAGONAL == 2);

SAME(sizeof(dsbcg_field) == 16);
MEMBER(dsbcg_field, data, void *, 0);
MEMBER(dsbcg_field, handle, void *, 8);
MEMBER(dsbcg_progress, iteration, uint64_t, 0);
MEMBER(dsbcg_progress, applications, uint64_t, 8);
MEMBER(dsbcg_progress, first_rhs, size_t, 16);
MEMBER(dsbcg_progress, block_width, size_t, 24);
MEMBER(dsbcg_progress, live_shifts, size_t, 32);
MEMBER(dsbcg_progress, residual, double, 40);

/* C refuses a second declaration that differs from the first. */
typedef struct dsbcg_layout dsbcg_layout;
typedef struct dsbcg_rational dsbcg_rational;
typedef struct dsbcg_solver dsbcg_solver;
typedef int32_t dsbcg_status;
typedef int32_t (*dsbcg_apply_fn)(void *context, size_t count, const dsbcg_field *in, dsbcg_field *out);
typedef int32_t (*dsbcg_global_sum_fn)(void *context, double *values, size_t count);
typedef void (*dsbcg_task_fn)(void *job, size_t index);
typedef void (*dsbcg_parallel_for_fn)(void *context, size_t count, dsbcg_task_fn task, void *job);
typedef int32_t (*dsbcg_create_field_fn)(void *context, dsbcg_field *field);
typedef void (*dsbcg_destroy_field_fn)(void *context, dsbcg_field *field);
typedef int32_t (*dsbcg_monitor_fn)(void *context, const dsbcg_progress *progress);
dsbcg_status dsbcg_layout_new(int32_t precision, size_t sites, size_t complex_per_site, dsbcg_layout **out);
dsbcg_status dsbcg_layout_new_chroma(int32_t precision, size_t sites, size_t complex_per_site,
                                     size_t first_site, size_t count, const int32_t *site_table,
                                     dsbcg_layout **out);
dsbcg_status dsbcg_layout_new_grid(int32_t precision, size_t outer_sites, size_t complex_per_site,
                                   size_t lanes, dsbcg_layout **out);
void dsbcg_layout_free(dsbcg_layout *layout);
dsbcg_status dsbcg_layout_set_site_range(dsbcg_layout *layout, size_t first_site, size_t count);
dsbcg_status dsbcg_layout_set_site_table(dsbcg_layout *layout, const size_t *site_table, size_t count);
dsbcg_status dsbcg_layout_set_site_stride(dsbcg_layout *layout, size_t bytes);
dsbcg_status dsbcg_layout_set_split_run(dsbcg_layout *layout, size_t run);
dsbcg_status dsbcg_solver_new(const dsbcg_layout *layout, dsbcg_apply_fn apply, void *context,
                              dsbcg_solver **out);
void dsbcg_solver_free(dsbcg_solver *solver);
dsbcg_status dsbcg_solve(dsbcg_solver *solver, size_t n_rhs, const void *const *b, size_t n_shifts,
                         const double *shifts, const double *tolerances, void *const *x);
dsbcg_status dsbcg_apply_rational(dsbcg_solver *solver, const dsbcg_rational *rational, size_t n_rhs,
                                  const void *const *b, double tolerance, void *const *y);
dsbcg_status dsbcg_apply_rationals(dsbcg_solver *solver, size_t n_rationals,
                                   const dsbcg_rational *const *rationals, size_t n_rhs, const void *const *b,
                                   double tolerance, void *const *y);
dsbcg_status dsbcg_solver_set_threads(dsbcg_solver *solver, size_t threads);
dsbcg_status dsbcg_solver_set_max_iterations(dsbcg_solver *solver, uint64_t block_iterations);
dsbcg_status dsbcg_solver_set_global_sum(dsbcg_solver *solver, dsbcg_global_sum_fn sum, void *context);
dsbcg_status dsbcg_solver_set_parallel_for(dsbcg_solver *solver, dsbcg_parallel_for_fn run, void *context);
dsbcg_status dsbcg_solver_set_field_allocator(dsbcg_solver *solver, dsbcg_create_field_fn create,
                                              dsbcg_destroy_field_fn destroy, void *context);
dsbcg_status dsbcg_solver_set_monitor(dsbcg_solver *solver, dsbcg_monitor_fn monitor, void *context);
dsbcg_status dsbcg_solver_set_residual_check(dsbcg_solver *solver, int32_t enabled);
dsbcg_status dsbcg_solver_set_block_width(dsbcg_solver *solver, size_t width);
dsbcg_status dsbcg_solver_set_operator_cost(dsbcg_solver *solver, double axpys);
dsbcg_status dsbcg_solver_set_memory_limit(dsbcg_solver *solver, size_t bytes);
dsbcg_status dsbcg_solver_set_interval(dsbcg_solver *solver, double lo, double hi);
dsbcg_status dsbcg_solver_set_instruction_set(dsbcg_solver *solver, int32_t isa);
dsbcg_status dsbcg_solver_get_solve_bytes(const dsbcg_solver *solver, size_t n_rhs, size_t n_shifts,
                                          size_t *out);
dsbcg_status dsbcg_solver_get_rational_bytes(const dsbcg_solver *solver, size_t n_rhs, size_t n_poles,
                                             size_t *out);
dsbcg_status dsbcg_solver_get_instruction_set(const dsbcg_solver *solver, const char **out);
dsbcg_status dsbcg_solver_get_threads(const dsbcg_solver *solver, size_t *out);
dsbcg_status dsbcg_solver_get_system(const dsbcg_solver *solver, size_t shift, size_t rhs,
                                     uint64_t *iterations, double *iterated_residual, double *true_residual);
dsbcg_status dsbcg_solver_get_count(const dsbcg_solver *solver, int32_t which, uint64_t *out);
dsbcg_status dsbcg_solver_get_seconds(const dsbcg_solver *solver, int32_t which, double *out);
dsbcg_status dsbcg_solver_get_ritz_range(const dsbcg_solver *solver, double *lowest, double *highest);
dsbcg_status dsbcg_solver_get_callback_code(const dsbcg_solver *solver, int32_t *out);
dsbcg_status dsbcg_rational_new(double constant, size_t degree, const double *residues, const double *poles,
                                double lo, double hi, dsbcg_rational **out);
dsbcg_status dsbcg_rational_power(double exponent, double lo, double hi, size_t degree, dsbcg_rational **out);
dsbcg_status dsbcg_rational_power_within(double exponent, double lo, double hi, double error,
                                         dsbcg_rational **out);
dsbcg_status dsbcg_rational_product(size_t n_factors, const double *offsets, const double *exponents,
                                    double lo, double hi, size_t degree, dsbcg_rational **out);
dsbcg_status dsbcg_rational_product_within(size_t n_factors, const double *offsets, const double *exponents,
                                           double lo, double hi, double error, dsbcg_rational **out);
dsbcg_status dsbcg_rational_inverse(const dsbcg_rational *rational, dsbcg_rational **out);
double dsbcg_rational_evaluate(const dsbcg_rational *rational, double x);
dsbcg_status dsbcg_rational_get_info(const dsbcg_rational *rational, size_t *degree, double *lo, double *hi,
                                     double *error);
dsbcg_status dsbcg_rational_get_coefficients(const dsbcg_rational *rational, double *constant,
                                             size_t capacity, double *residues, double *poles);
void dsbcg_rational_free(dsbcg_rational *rational);
const char *dsbcg_version(void);
const char *dsbcg_last_error(void);
const char *dsbcg_status_name(dsbcg_status status);
dsbcg_status dsbcg_solver_get_shortfalls(const struct dsbcg_solver *solver, uint32_t *out);
typedef int32_t (*dsbcg_convert_fn)(void *context, int32_t precision, size_t count,
                                    const struct dsbcg_field *in, struct dsbcg_field *out);
dsbcg_status dsbcg_solver_set_single_precision(struct dsbcg_solver *solver, struct dsbcg_solver *single,
                                               dsbcg_convert_fn convert, void *context);
dsbcg_status dsbcg_solver_measure_operator_cost(struct dsbcg_solver *solver, const void *b, double *axpys);
typedef int32_t (*dsbcg_inner_products_fn)(void *context, int32_t needed, size_t n_left,
                                           const struct dsbcg_field *left, size_t n_right,
                                           const struct dsbcg_field *right, double *products);
typedef int32_t (*dsbcg_combine_fn)(void *context, int32_t add, size_t n_in, const struct dsbcg_field *in,
                                    const double *coefficients, size_t n_out, struct dsbcg_field *out);
dsbcg_status dsbcg_layout_new_opaque(int32_t precision, size_t complex_elements, struct dsbcg_layout **out);
dsbcg_status dsbcg_solver_check_field_operations(struct dsbcg_solver *solver, const void *b);
dsbcg_status dsbcg_solver_set_field_operations(struct dsbcg_solver *solver,
                                               dsbcg_inner_products_fn inner_products,
                                               dsbcg_combine_fn combine, void *context);
dsbcg_status dsbcg_solver_set_initial_guess(struct dsbcg_solver *solver, int32_t enabled);
dsbcg_status dsbcg_solver_set_iterate_past_rounding(struct dsbcg_solver *solver, int32_t enabled);
dsbcg_status dsbcg_solver_set_joint_check(dsbcg_solver *solver, int32_t enabled);
dsbcg_status dsbcg_solver_set_compare_once(dsbcg_solver *solver, int32_t enabled);
dsbcg_status dsbcg_solver_set_retire_at_rounding(dsbcg_solver *solver, int32_t enabled);
dsbcg_status dsbcg_solver_set_real(struct dsbcg_solver *solver, int32_t enabled);
dsbcg_status dsbcg_solver_set_low_modes(struct dsbcg_solver *solver, int32_t precision, size_t count,
                                        const void *const *modes, const double *values);
SAME(DSBCG_MAX_LOW_MODES >= 65536);
SAME(DSBCG_COUNT_LOW_MODES == 8);
typedef void (*dsbcg_log_fn)(void *context, const char *line);
dsbcg_status dsbcg_solver_set_log(dsbcg_solver *solver, dsbcg_log_fn log, void *context);
dsbcg_status dsbcg_solver_set_separate_sources(dsbcg_solver *solver, int32_t enabled);
dsbcg_status dsbcg_solver_get_why_no_modes(const dsbcg_solver *solver, const char **out);

typedef void (*symbol)(void);
const symbol recorded_symbols[] = {
    (symbol)dsbcg_layout_new,
    (symbol)dsbcg_layout_new_chroma,
    (symbol)dsbcg_layout_new_grid,
    (symbol)dsbcg_layout_free,
    (symbol)dsbcg_layout_set_site_range,
    (symbol)dsbcg_layout_set_site_table,
    (symbol)dsbcg_layout_set_site_stride,
    (symbol)dsbcg_layout_set_split_run,
    (symbol)dsbcg_solver_new,
    (symbol)dsbcg_solver_free,
    (symbol)dsbcg_solve,
    (symbol)dsbcg_apply_rational,
    (symbol)dsbcg_apply_rationals,
    (symbol)dsbcg_solver_set_threads,
    (symbol)dsbcg_solver_set_max_iterations,
    (symbol)dsbcg_solver_set_global_sum,
    (symbol)dsbcg_solver_set_parallel_for,
    (symbol)dsbcg_solver_set_field_allocator,
    (symbol)dsbcg_solver_set_monitor,
    (symbol)dsbcg_solver_set_residual_check,
    (symbol)dsbcg_solver_set_block_width,
    (symbol)dsbcg_solver_set_operator_cost,
    (symbol)dsbcg_solver_set_memory_limit,
    (symbol)dsbcg_solver_set_interval,
    (symbol)dsbcg_solver_set_instruction_set,
    (symbol)dsbcg_solver_get_solve_bytes,
    (symbol)dsbcg_solver_get_rational_bytes,
    (symbol)dsbcg_solver_get_instruction_set,
    (symbol)dsbcg_solver_get_threads,
    (symbol)dsbcg_solver_get_system,
    (symbol)dsbcg_solver_get_count,
    (symbol)dsbcg_solver_get_seconds,
    (symbol)dsbcg_solver_get_ritz_range,
    (symbol)dsbcg_solver_get_callback_code,
    (symbol)dsbcg_rational_new,
    (symbol)dsbcg_rational_power,
    (symbol)dsbcg_rational_power_within,
    (symbol)dsbcg_rational_product,
    (symbol)dsbcg_rational_product_within,
    (symbol)dsbcg_rational_inverse,
    (symbol)dsbcg_rational_evaluate,
    (symbol)dsbcg_rational_get_info,
    (symbol)dsbcg_rational_get_coefficients,
    (symbol)dsbcg_rational_free,
    (symbol)dsbcg_version,
    (symbol)dsbcg_last_error,
    (symbol)dsbcg_status_name,
    (symbol)dsbcg_solver_get_shortfalls,
    (symbol)dsbcg_solver_set_single_precision,
    (symbol)dsbcg_solver_measure_operator_cost,
    (symbol)dsbcg_layout_new_opaque,
    (symbol)dsbcg_solver_check_field_operations,
    (symbol)dsbcg_solver_set_field_operations,
    (symbol)dsbcg_solver_set_initial_guess,
    (symbol)dsbcg_solver_set_low_modes,
    (symbol)dsbcg_solver_set_real,
    (symbol)dsbcg_solver_set_joint_check,
    (symbol)dsbcg_solver_set_compare_once,
    (symbol)dsbcg_solver_set_iterate_past_rounding,
    (symbol)dsbcg_solver_set_retire_at_rounding,
    (symbol)dsbcg_solver_set_log,
    (symbol)dsbcg_solver_set_separate_sources,
    (symbol)dsbcg_solver_get_why_no_modes,
};

int main(void) { return 0; }
