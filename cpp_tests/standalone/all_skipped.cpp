// A harness whose every test is skipped, which must fail.
#include "../check.hpp"

TEST(skipped) { throw check::Skipped{"on purpose"}; }

int main() { return check::run_all(false); }
