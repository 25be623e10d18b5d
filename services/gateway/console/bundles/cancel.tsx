import { plural } from '@caravan/wording';
import type { VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import { call } from '../api.js';
import { useNode } from '../node.js';
import { Failure, Loading } from '../parts/states.js';
import { useAction } from '../query.js';

/** A bundle with no creation time is looked for in the whole store. */
const PATIENCE_MS = 600_000;

interface CancelProps {
  readonly id: string;
  readonly isHeld: boolean;
  readonly onDone: () => void;
}

export function Cancel({ id, isHeld, onDone }: CancelProps): VNode | null {
  const { role } = useNode().identity;
  const dialog = useRef<HTMLDialogElement>(null);
  const { busy, result, error, run } = useAction(async () => {
    const { cancelled } = await call('cancelBundles', { ids: [id] }, PATIENCE_MS).finally(onDone);
    return cancelled;
  });
  // The button that had the keyboard is gone.
  const outcome = useRef<HTMLParagraphElement>(null);
  useEffect(() => outcome.current?.focus(), [result]);
  function confirm(): void {
    dialog.current?.close();
    run();
  }
  if (busy) return <Loading what="Cancelling" />;
  if (result) {
    const parts = result.length > 1 ? `, in ${plural(result.length, 'fragment')}` : '';
    return (
      <p
        class={`notice ${result.length > 0 ? 'good' : 'warn'}`}
        ref={outcome}
        tabIndex={-1}
        role="status"
      >
        {result.length > 0
          ? `The bundle is cancelled${parts}.`
          : 'It had already left, so nothing was cancelled.'}
      </p>
    );
  }
  if (!isHeld) return error ? <Failure error={error} /> : null;
  if (role !== 'operator') return <p class="panel-foot">Cancelling takes the operator role.</p>;
  return (
    <>
      {error && <Failure error={error} />}
      <div class="panel-foot">
        <button class="danger" onClick={() => dialog.current?.showModal()}>
          Cancel this bundle…
        </button>
      </div>
      <dialog ref={dialog} aria-label="Cancel this bundle?">
        <h2>Cancel this bundle?</h2>
        <p class="id">{id}</p>
        <p>
          The node deletes it with all its fragments, and that cannot be undone. A copy that a link
          is sending now may still arrive.
        </p>
        <div class="row">
          <button onClick={() => dialog.current?.close()}>Keep it</button>
          <button class="danger" onClick={confirm}>
            Delete it
          </button>
        </div>
      </dialog>
    </>
  );
}
