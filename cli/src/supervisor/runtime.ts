// How the services' processes manage memory.
import type { ServiceName } from '@caravan/platform';

/**
 * glibc gives the memory of every large buffer back to the system, and the next buffer faults it in
 * again page by page. With these it keeps some. Other C libraries ignore them.
 */
const MALLOC = {
  MALLOC_MMAP_THRESHOLD_: `${4 * 2 ** 20}`,
  MALLOC_TRIM_THRESHOLD_: `${64 * 2 ** 20}`,
  // SoftHSM makes and frees many small objects for each call.
  GLIBC_TUNABLES: 'glibc.malloc.tcache_count=512:glibc.malloc.mxfast=0',
};

/** Their batches outlive V8's usual young generation, and would be copied again and again. */
const ROOMY_SERVICES: readonly ServiceName[] = ['security', 'custody'];
const YOUNG_GENERATION = '--max-semi-space-size=32';

/** Whatever the operator has set comes first. */
export function serviceEnvironment(service: ServiceName): NodeJS.ProcessEnv {
  const env: NodeJS.ProcessEnv = { ...MALLOC, ...process.env };
  if (!ROOMY_SERVICES.includes(service)) return env;
  return { ...env, NODE_OPTIONS: `${YOUNG_GENERATION} ${env.NODE_OPTIONS ?? ''}`.trimEnd() };
}
