# For FetchContent and add_subdirectory. It runs the Makefile, and defines dsblockcg::dsblockcg.
# That is the static library here, so the host has nothing of ours to install.
cmake_minimum_required(VERSION 3.16)
project(dsblockcg LANGUAGES NONE)

find_program(DSBLOCKCG_CARGO cargo HINTS "$ENV{HOME}/.cargo/bin")
find_program(DSBLOCKCG_MAKE NAMES gmake make)
if(NOT DSBLOCKCG_CARGO OR NOT DSBLOCKCG_MAKE)
  message(FATAL_ERROR "dsblockcg needs cargo and GNU make to build")
endif()
set(DSBLOCKCG_CARGO_TARGET_DIR "${PROJECT_BINARY_DIR}/cargo" CACHE PATH "Where cargo builds dsblockcg")

set(archive "${PROJECT_BINARY_DIR}/lib/libdsblockcg.a")
add_custom_target(dsblockcg_build
  COMMAND "${CMAKE_COMMAND}" -E env --unset=MAKEFLAGS "${DSBLOCKCG_MAKE}" -C "${PROJECT_SOURCE_DIR}" lib
          "BUILD=${PROJECT_BINARY_DIR}" "CARGO=${DSBLOCKCG_CARGO}" "CARGO_TARGET_DIR=${DSBLOCKCG_CARGO_TARGET_DIR}"
  BYPRODUCTS "${archive}"
  VERBATIM)

add_library(dsblockcg INTERFACE)
add_dependencies(dsblockcg dsblockcg_build)
file(GLOB adapters "${PROJECT_SOURCE_DIR}/adapters/*/include")
target_include_directories(dsblockcg INTERFACE "${PROJECT_SOURCE_DIR}/include" ${adapters})
target_link_libraries(dsblockcg INTERFACE "${archive}" pthread dl m rt util)
add_library(dsblockcg::dsblockcg ALIAS dsblockcg)
add_library(dsblockcg::static ALIAS dsblockcg)
