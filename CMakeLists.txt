# Builds the native kernel: one library for each instruction set, from one source.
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

foreach(set ${JSIG_INSTRUCTION_SETS})
  add_library(${set} MODULE jsig/_kernels/cpu/kernel.cc)
  set_target_properties(${set} PROPERTIES
    PREFIX kernel- SUFFIX .so CXX_STANDARD 17
    CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
  target_include_directories(${set} SYSTEM PRIVATE ${xla_headers})
  target_compile_definitions(${set} PRIVATE JSIG_SOURCE_DIGEST="${digest}")
  target_compile_options(${set} PRIVATE -Wall -ffp-contract=fast ${flags_${set}})
  install(TARGETS ${set} DESTINATION ${destination})
endforeach()
