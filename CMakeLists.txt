# Builds the native kernel: a library for each instruction set, one of routines, and one for CUDA.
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

# The digest of the sources in some folders, which jsig/_kernels/loader.py checks.
function(source_digest result)
  list(TRANSFORM ARGN REPLACE ".+" "jsig/_kernels/\\0/*" OUTPUT_VARIABLE patterns)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${patterns})
  list(FILTER sources INCLUDE REGEX "\\.(h|cc|cu)$")
  list(SORT sources)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${sources})
  foreach(source ${sources})
    file(SHA256 ${source} hash)
    string(APPEND hashes ${hash})
  endforeach()
  string(SHA256 digest ${hashes})
  set(${result} ${digest} PARENT_SCOPE)
endfunction()
source_digest(digest common cpu)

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

find_program(NVCC NAMES $ENV{CUDACXX} nvcc PATHS $ENV{CUDA_HOME}/bin /usr/local/cuda/bin)
set(cuda ${CMAKE_BINARY_DIR}/cuda)
if("$ENV{JSIG_CUDA_ARCHITECTURES}" STREQUAL "off")
  file(WRITE ${cuda}/cuda_not_built.txt "JSIG_CUDA_ARCHITECTURES was 'off' when jsig was installed")
elseif(NOT NVCC)
  file(WRITE ${cuda}/cuda_not_built.txt "nvcc was not found when jsig was installed")
else()
  source_digest(cuda_digest common cuda)
  add_custom_target(cuda_kernel ALL VERBATIM
    COMMAND ${CMAKE_COMMAND} -Dnvcc=${NVCC} -Dhost_compiler=${CMAKE_CXX_COMPILER}
            -Dxla_headers=${xla_headers} -Ddigest=${cuda_digest} -Dfolder=${cuda}
            -P ${CMAKE_SOURCE_DIR}/jsig/_kernels/cuda/build.cmake)
endif()
install(DIRECTORY ${cuda}/ DESTINATION ${destination})
