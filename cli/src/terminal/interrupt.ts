/** Why a command was told to stop. */
export type StopReason = 'interrupt' | 'timeout';

/** Timers cannot be set further ahead than this. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Aborts on Ctrl-C, on SIGTERM, or after the timeout. A second signal ends the process at once. */
export function stopSignal(timeoutMs?: number): AbortSignal {
  const stop = new AbortController();
  const interrupt = (): void => {
    process.off('SIGINT', interrupt).off('SIGTERM', interrupt);
    stop.abort('interrupt' satisfies StopReason);
  };
  process.on('SIGINT', interrupt).on('SIGTERM', interrupt);
  if (timeoutMs !== undefined && timeoutMs <= LONGEST_TIMER_MS) {
    setTimeout(() => stop.abort('timeout' satisfies StopReason), timeoutMs).unref();
  }
  return stop.signal;
}
