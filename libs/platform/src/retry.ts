import { setTimeout as sleep } from 'node:timers/promises';

/** Resolves after the time, or at once when the signal aborts. */
export async function pause(ms: number, signal: AbortSignal): Promise<void> {
  await sleep(ms, undefined, { signal }).catch(() => undefined);
}

/** Repeats an attempt with back-off, up to a second, until it succeeds or the signal aborts. */
export async function retryUntil<T>(
  signal: AbortSignal,
  attempt: () => Promise<T>,
  onFirstFailure?: (error: unknown) => void,
): Promise<T> {
  for (let failures = 0; ; failures++) {
    try {
      return await attempt();
    } catch (error) {
      if (signal.aborted) throw error;
      if (failures === 0) onFirstFailure?.(error);
      await pause(Math.min(1000, 25 * 2 ** failures), signal);
    }
  }
}
