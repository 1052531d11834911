// What Python asks of the baseline library before it loads any other.

#pragma GCC visibility push(default)

// A digest of the sources, by which Python knows a stale build.
extern "C" const char* jsig_source_digest() { return JSIG_SOURCE_DIGEST; }

// The instruction sets that this processor runs, best first.
extern "C" const char* jsig_instruction_sets() {
#if defined(__x86_64__)
  __builtin_cpu_init();
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    return __builtin_cpu_supports("avx512f") ? "avx512 avx2 baseline" : "avx2 baseline";
#endif
  return "baseline";
}

#pragma GCC visibility pop
