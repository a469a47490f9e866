# A host's build, which finds an installed dsblockcg or, given DSBLOCKCG_URL, fetches one.
cmake_minimum_required(VERSION 3.16)
project(consumer LANGUAGES C CXX)

add_executable(host host.cpp)
if(DSBLOCKCG_URL)
  # docs: fetch
  include(FetchContent)
  FetchContent_Declare(dsblockcg GIT_REPOSITORY "${DSBLOCKCG_URL}" GIT_TAG main)
  FetchContent_MakeAvailable(dsblockcg)
  # docs: end
else()
  # docs: find
  find_package(dsblockcg 0.2 REQUIRED)
  # docs: end
endif()
# docs: link
target_link_libraries(host PRIVATE dsblockcg::dsblockcg)
# docs: end

add_executable(minimal minimal.c)
target_link_libraries(minimal PRIVATE dsblockcg::static)
