#!/usr/bin/env bash
# Takes a log file, a make command and groups of targets. Makes the groups in turn, and ends in one line of counts.
set -uo pipefail
log=$1 make=$2 status=0
: >"$log"
# Those of a group run side by side, so a thread that waits must leave its core.
export OMP_WAIT_POLICY=passive
for targets in "${@:3}"; do
    echo "$targets (after $SECONDS s)"
    $make -O $targets >>"$log" 2>&1 || { status=1; tail -n 40 "$log"; break; }
done
awk -v file="$log" -v status=$status '
    /^test result:/ { passed += $4; failed += $6 }
    /^[0-9]+ passed in / { passed += $1 }
    /^ok  / { ++passed }
    /^FAILED / { ++failed }
    /SKIPPED/ { ++skipped }
    END {
        if (skipped) print "SKIPPED in " file " marks what could not run here, and what it needs"
        printf "%d passed, %d failed, %d skipped\n", passed, failed < status ? status : failed, skipped
    }' "$log"
exit $status
