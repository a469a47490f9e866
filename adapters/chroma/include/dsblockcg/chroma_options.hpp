// The keys that dsblockcg adds to Chroma's input. Part of chroma.hpp.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef DSBLOCKCG_CHROMA_OPTIONS_HPP
#define DSBLOCKCG_CHROMA_OPTIONS_HPP

#include <chromabase.h>

#include <dsblockcg/detail/adapter.hpp>
#include <dsblockcg/error.hpp>

#include <string>

namespace dsblockcg {

// The optional keys of <InvertParam>.
struct ChromaOptions {
    // 0 lets the library choose.
    int BlockWidth = 0;
    // For the work fields on each rank. 0 is no limit.
    double MemoryLimitMiB = 0;
    bool ResidualCheck = true;
    // Only for the monomial of chroma_rhmc.hpp. set_options does not read it.
    bool MixedPrecision = false;
    // Throw even if only rounding keeps a solve from its tolerance, or the spectrum leaves the interval.
    // It overrides ResidualCheck, since only a true residual shows the former.
    bool Strict = detail::is_switched_on("DSBLOCKCG_STRICT");

    ChromaOptions() = default;
    ChromaOptions(QDP::XMLReader &xml, const std::string &path) {
        QDP::XMLReader keys(xml, path);
        const auto read_if_given = [&](const std::string &key, auto &value) {
            if (keys.count(key) != 0) {
                read(keys, key, value);
            }
        };
        read_if_given("BlockWidth", BlockWidth);
        read_if_given("MemoryLimitMiB", MemoryLimitMiB);
        read_if_given("ResidualCheck", ResidualCheck);
        read_if_given("MixedPrecision", MixedPrecision);
        read_if_given("Strict", Strict);
        constexpr double max_mebibytes = 1e12;
        if (BlockWidth < 0 || !(0 <= MemoryLimitMiB && MemoryLimitMiB <= max_mebibytes)) {
            throw Error(DSBCG_ERROR_INVALID_ARGUMENT,
                        "BlockWidth or MemoryLimitMiB is negative or out of range in " + path);
        }
    }
};

} // namespace dsblockcg

#endif
