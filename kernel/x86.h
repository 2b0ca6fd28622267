/* The processor's own instructions, or with EMULATE the same in plain C, for tests on a processor without
   them. */

#pragma once

#ifdef EMULATE
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512/dpbusd.h>
#include <simde/x86/avx512/mul.h>
#include <simde/x86/gfni.h>
#else
#include <immintrin.h>
#endif
