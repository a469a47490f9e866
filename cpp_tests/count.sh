#!/usr/bin/env bash
# Takes a log file, a make command and targets. Makes them in turn, and ends in one line of counts.
set -uo pipefail
log=$1 make=$2 status=0
: >"$log"
for target in "${@:3}"; do
    echo "$target (after $SECONDS s)"
    $make "$target" >>"$log" 2>&1 || { status=1; tail -n 40 "$log"; break; }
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
