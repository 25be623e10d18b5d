import type { ComponentChildren, VNode } from 'preact';

export function Brand(): VNode {
  return (
    <div class="brand">
      <img src="icon.svg" alt="" width="26" height="26" /> Caravan
    </div>
  );
}

/** All that is shown before there is a session. */
export function Gate({ children }: { children: ComponentChildren }): VNode {
  return (
    <main class="gate panel">
      <Brand />
      {children}
    </main>
  );
}

export function SignedOut({ why }: { why: string }): VNode {
  return (
    <Gate>
      <h1>Sign in</h1>
      {why && (
        <p class="notice warn" role="alert">
          {why}
        </p>
      )}
      <p>Run this command with the node's data folder, and open the link that it prints.</p>
      <pre>caravan console --data DIR</pre>
      <p class="muted">
        From another machine, give <code>--api</code> and <code>--credentials</code> instead. A link
        works once, within an hour.
      </p>
    </Gate>
  );
}
