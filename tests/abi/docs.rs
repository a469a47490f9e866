//! Code in the docs is quoted from programs that the tests compile.

use std::fs;
use std::path::Path;

const PROGRAMS: [&str; 16] = [
    "examples/minimal.c",
    "examples/demo.cpp",
    "examples/c_host/rhmc.c",
    "testbed/mixed_wilson.hpp",
    "examples/opencl/device_wilson.hpp",
    "examples/opencl/main.cpp",
    "adapters/milc/tests/stand_in/adapter_test.c",
    "adapters/chroma/tests/chroma_trajectory.hpp",
    "adapters/grid/tests/grid_hmc_test.cpp",
    "examples/rhmc/fermion_solver.hpp",
    "cpp_tests/consumer/CMakeLists.txt",
    "cpp_tests/consumer/host.cpp",
    "adapters/chroma/tests/chroma_test.cpp",
    "adapters/grid/tests/grid_propagator_test.cpp",
    "adapters/grid/tests/grid_test.cpp",
    "cpp_tests/standalone/mpi_test.cpp",
];

fn without_spaces(text: &str) -> String {
    text.split_whitespace().collect()
}

#[test]
fn every_code_block_stands_in_a_compiled_program() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let programs =
        PROGRAMS.map(|path| without_spaces(&fs::read_to_string(root.join(path)).unwrap()));
    let pages = fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let mut quoted = 0;
    for page in pages.filter(|path| path.is_file()).chain([root.join("README.md")]) {
        for block in fs::read_to_string(&page).unwrap().split("```").skip(1).step_by(2) {
            if let Some(("c" | "cpp" | "cmake", code)) = block.split_once('\n') {
                let found = programs.iter().any(|program| program.contains(&without_spaces(code)));
                assert!(found, "{} has code that no program has:\n{code}", page.display());
                quoted += 1;
            }
        }
    }
    assert!(quoted >= PROGRAMS.len());
}
