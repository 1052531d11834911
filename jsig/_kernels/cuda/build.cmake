# Builds the CUDA kernel into `folder`, as a script, so that a failure leaves only a note.
# It is given `nvcc`, `host_compiler`, `xla_headers`, `digest` and `folder`.

# Code for one of these also runs on later GPUs of the same first digit, and PTX on all that follow.
set(architectures 75 80 90 100 120)
if(NOT "$ENV{JSIG_CUDA_ARCHITECTURES}" STREQUAL "")
  string(REGEX MATCHALL "[0-9]+" architectures "$ENV{JSIG_CUDA_ARCHITECTURES}")
endif()
execute_process(COMMAND ${nvcc} --list-gpu-code OUTPUT_VARIABLE known ERROR_QUIET)
list(SORT architectures COMPARE NATURAL)
foreach(number ${architectures})
  if(known MATCHES "sm_${number}\n")
    if(NOT ptx)
      set(ptx compute_${number})
    endif()
    string(APPEND code sm_${number},)
  endif()
endforeach()

file(REMOVE_RECURSE ${folder})
if(NOT ptx)
  file(WRITE ${folder}/cuda_not_built.txt "${nvcc} knows none of the GPUs ${architectures}")
  return()
endif()
file(MAKE_DIRECTORY ${folder})
execute_process(
  COMMAND ${nvcc} -ccbin ${host_compiler} -std=c++17 -O2 -shared -isystem ${xla_headers}
          -Xcompiler=-fPIC,-fvisibility=hidden -Xfatbin=-compress-all --resource-usage
          -arch=${ptx} -code=${code}${ptx} -DJSIG_SOURCE_DIGEST="${digest}"
          ${CMAKE_CURRENT_LIST_DIR}/kernel.cu -o ${folder}/kernel-cuda.so
  RESULT_VARIABLE failed OUTPUT_VARIABLE printed ERROR_VARIABLE printed)
if(failed)
  message(WARNING "Building jsig without its CUDA kernel:\n${printed}")
  string(REGEX MATCH "[^\n]*(error|fatal)[^\n]*" cause "${printed}")
  file(REMOVE ${folder}/kernel-cuda.so)
  file(WRITE ${folder}/cuda_not_built.txt "nvcc failed when jsig was installed: ${cause}")
else()
  file(WRITE ${folder}/cuda_resources.txt "${printed}")
endif()
