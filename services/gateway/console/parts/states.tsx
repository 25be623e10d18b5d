import type { ComponentChildren, VNode } from 'preact';
import type { Query } from '../query.js';

/** The node's messages are clauses. One that starts with a name or an ID keeps its case. */
export function sentence(clause: string): string {
  const text = clause.replace(/^[a-z]+ /, (word) => word.charAt(0).toUpperCase() + word.slice(1));
  return text === '' || text.endsWith('.') ? text : `${text}.`;
}

export function Loading({ what = 'Loading' }: { what?: string }): VNode {
  return (
    <p class="state" role="status">
      <span class="spinner" /> {what}…
    </p>
  );
}

export function Empty({ children }: { children: ComponentChildren }): VNode {
  return <p class="state">{children}</p>;
}

export function Failure({ error, retry }: { error: Error; retry?: () => void }): VNode {
  return (
    <div class="notice bad" role="alert">
      <span>{sentence(error.message)}</span>
      {retry && <button onClick={retry}>Try again</button>}
    </div>
  );
}

interface LoadedProps<T> {
  readonly query: Query<T>;
  readonly children: (data: T) => ComponentChildren;
}

/** An answer that could not be renewed stays in view, marked as old. */
export function Loaded<T>({ query: { data, error, reload }, children }: LoadedProps<T>): VNode {
  return (
    <>
      {error && <Failure error={error} retry={reload} />}
      {data === undefined ? (
        !error && <Loading />
      ) : (
        <div class={error ? 'contents stale' : 'contents'}>{children(data)}</div>
      )}
    </>
  );
}
