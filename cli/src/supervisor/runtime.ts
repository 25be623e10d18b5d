// How the services' processes manage memory. docs/performance.md says what each setting is worth.

/**
 * glibc gives the memory of every large buffer back to the system, and the next buffer faults it in
 * again page by page. With these it keeps some. Other C libraries ignore them.
 */
const MALLOC = {
  MALLOC_MMAP_THRESHOLD_: `${4 * 2 ** 20}`,
  MALLOC_TRIM_THRESHOLD_: `${64 * 2 ** 20}`,
};

/** Whatever the operator has set comes first. */
export const serviceEnvironment = (): NodeJS.ProcessEnv => ({ ...MALLOC, ...process.env });
