/** Longer than a long poll, and than any ordinary call that a sound replica is working on. */
const GRACE_MS = 2500;
/** A call that is allowed longer may really need it, for a large payload or a search. */
const ORDINARY_CALL_MS = 12_000;

interface Call {
  readonly contract: string;
  readonly timeoutMs: number;
  fail: ((cause: Error) => void) | undefined;
}

/** Ends the wait for answers that are most likely lost, so that no caller sits out its timeout. */
export class CallsUnderWay {
  private readonly calls = new Set<Call>();

  /** Returns what to call when it has ended. */
  add(call: Call): () => void {
    this.calls.add(call);
    return () => {
      this.calls.delete(call);
      // It leads to the reply, which the Set's discarded tables would keep until a full collection.
      call.fail = undefined;
    };
  }

  busLost(): void {
    for (const { fail } of this.calls) fail?.(new Error('the bus was lost'));
  }

  /** A replica has started or reconnected. What it or its forerunner had been asked is lost. */
  replicaCame(contract: string): void {
    const doubtful = [...this.calls].filter(
      (call) => call.contract === contract && call.timeoutMs <= ORDINARY_CALL_MS,
    );
    if (doubtful.length === 0) return;
    const giveUp = (): void => {
      for (const { fail } of doubtful) fail?.(new Error('a replica was restarted or cut off'));
    };
    setTimeout(giveUp, GRACE_MS).unref();
  }
}
