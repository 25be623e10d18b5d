/** How long an operation may keep a key from being removed. */
const MAX_WAIT_MS = 45_000;

/** The calls that are using keys now. */
export class Activity {
  private readonly running = new Set<Promise<unknown>>();

  track<T>(work: Promise<T>): Promise<T> {
    const forget = (): boolean => this.running.delete(work);
    this.running.add(work);
    work.then(forget, forget);
    return work;
  }

  /** Resolves when the calls that are running now have ended. Later ones do not delay it. */
  drained(): Promise<void> {
    return new Promise((resolve) => {
      const limit = setTimeout(resolve, MAX_WAIT_MS);
      void Promise.allSettled(this.running).then(() => resolve(clearTimeout(limit)));
    });
  }
}
