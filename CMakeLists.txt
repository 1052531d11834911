# Builds the native kernel: one library for each instruction set, and one of small routines.
cmake_minimum_required(VERSION 3.18)
project(jsig LANGUAGES NONE)

set(destination jsig/_kernels/lib)

# The package works without the kernel. `python -m jsig` shows the reason left here.
macro(skip_kernel reason)
  message(WARNING "Building jsig without its native kernel: ${reason}")
  file(WRITE ${CMAKE_BINARY_DIR}/not_built.txt "${reason}")
  install(FILES ${CMAKE_BINARY_DIR}/not_built.txt DESTINATION ${destination})
  return()
endmacro()

include(CheckLanguage)
check_language(CXX)
if(NOT CMAKE_CXX_COMPILER)
  skip_kernel("no C++ compiler was found when jsig was installed")
endif()
enable_language(CXX)
if(WIN32 OR NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  skip_kernel("the kernel needs GCC or Clang on Linux or macOS")
endif()

find_package(Python REQUIRED COMPONENTS Interpreter)
execute_process(
  COMMAND ${Python_EXECUTABLE} -c "import jaxlib; print(jaxlib.__path__[0] + '/include')"
  OUTPUT_VARIABLE xla_headers OUTPUT_STRIP_TRAILING_WHITESPACE)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS jsig/_kernels/cpu/*.h jsig/_kernels/cpu/*.cc)
list(SORT sources)  # as jsig/_kernels/loader.py does, which checks the digest
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${sources})
foreach(source ${sources})
  file(SHA256 ${source} hash)
  string(APPEND hashes ${hash})
endforeach()
string(SHA256 digest ${hashes})

set(JSIG_INSTRUCTION_SETS baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64")
  list(APPEND JSIG_INSTRUCTION_SETS avx2 avx512)
endif()
set(flags_avx2 -mavx2 -mfma)
set(flags_avx512 -mavx512f -mfma -mprefer-vector-width=512)

function(add_kernel name)
  add_library(${name} MODULE ${ARGN})
  set_target_properties(${name} PROPERTIES
    PREFIX kernel- SUFFIX .so CXX_STANDARD 17
    CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
  target_include_directories(${name} SYSTEM PRIVATE ${xla_headers})
  target_compile_options(${name} PRIVATE -Wall)
  install(TARGETS ${name} DESTINATION ${destination})
endfunction()

find_package(Threads REQUIRED)
foreach(set ${JSIG_INSTRUCTION_SETS})
  add_kernel(${set} jsig/_kernels/cpu/kernel.cc)
  target_compile_options(${set} PRIVATE -ffp-contract=fast ${flags_${set}})
  target_link_libraries(${set} PRIVATE Threads::Threads)
endforeach()

target_sources(baseline PRIVATE jsig/_kernels/cpu/about.cc)
set_source_files_properties(jsig/_kernels/cpu/about.cc PROPERTIES
  COMPILE_DEFINITIONS JSIG_SOURCE_DIGEST="${digest}")

# With no fused operations, a decision that hangs on rounding falls the same way on all machines.
file(GLOB routines CONFIGURE_DEPENDS jsig/_kernels/cpu/routines/*.cc)
add_kernel(routines ${routines})
target_compile_options(routines PRIVATE -ffp-contract=off)
