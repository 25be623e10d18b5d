import { useEffect, useState } from 'preact/hooks';

export interface Query<T> {
  /** The last answer. It stays while a later attempt fails. */
  readonly data?: T | undefined;
  readonly error?: Error | undefined;
  readonly reload: () => void;
}

interface Answer<T> extends Omit<Query<T>, 'reload'> {
  readonly key: string;
}

/**
 * Asks again whenever `inputs` change, and `everyMs` after each answer while the tab is in view.
 * `signal` aborts once the answer is not wanted any more.
 */
export function useQuery<T>(
  ask: (signal: AbortSignal) => Promise<T>,
  inputs: readonly unknown[],
  everyMs?: number,
): Query<T> {
  const key = JSON.stringify(inputs);
  const [answer, setAnswer] = useState<Answer<T>>({ key });
  const [attempt, setAttempt] = useState(0);

  useEffect(() => {
    const unwanted = new AbortController();
    let timer: number | undefined;
    const next = (): void => {
      timer = window.setTimeout(() => (document.hidden ? next() : void run()), everyMs);
    };
    async function run(): Promise<void> {
      const outcome = await ask(unwanted.signal).then(
        (data) => ({ data, error: undefined }),
        (error: Error) => ({ error }),
      );
      if (unwanted.signal.aborted) return;
      setAnswer((earlier) => ({ ...(earlier.key === key && earlier), ...outcome, key }));
      if (everyMs !== undefined) next();
    }
    void run();
    return () => {
      unwanted.abort();
      clearTimeout(timer);
    };
  }, [key, attempt, everyMs]);

  function reload(): void {
    setAnswer((earlier) => ({ ...earlier, error: undefined }));
    setAttempt((count) => count + 1);
  }
  return answer.key === key ? { data: answer.data, error: answer.error, reload } : { reload };
}

export interface Action<Input, T> {
  readonly busy: boolean;
  readonly result?: T;
  readonly error?: Error;
  readonly run: (input: Input) => void;
}

/** Something that the user asks for. It does not run twice at once. */
export function useAction<T, Input = void>(work: (input: Input) => Promise<T>): Action<Input, T> {
  const [state, setState] = useState<Omit<Action<Input, T>, 'run'>>({ busy: false });
  function run(input: Input): void {
    if (state.busy) return;
    setState({ busy: true });
    work(input).then(
      (result) => setState({ busy: false, result }),
      (error: Error) => setState({ busy: false, error }),
    );
  }
  return { ...state, run };
}
