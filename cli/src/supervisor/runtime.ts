// How the services' processes manage memory.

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

/** Whatever the operator has set comes first. */
export const serviceEnvironment = (): NodeJS.ProcessEnv => ({ ...MALLOC, ...process.env });
