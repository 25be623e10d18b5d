import type { IdentifyResponse } from '@caravan/contracts';
import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useErrorBoundary, useRef } from 'preact/hooks';
import { post } from '../api.js';
import { FileDrop } from '../bundles/file-drop.js';
import { shortTime } from '../clock.js';
import { NodeContext, useNodeView } from '../node.js';
import { Empty, Failure, sentence } from '../parts/states.js';
import { useAction } from '../query.js';
import { href, useRoute } from '../route.js';
import { endSession } from '../session.js';
import { Brand } from './gate.js';
import { SECTIONS, type Section } from './pages.js';
import { ThemeChoice } from './theme.js';
import { TopBar } from './top-bar.js';

function Sidebar({ section, identity }: { section?: Section; identity: IdentifyResponse }): VNode {
  const signOut = useAction(() => post('signOut', {}).finally(() => endSession('')));
  return (
    <div class="sidebar">
      <Brand />
      <nav aria-label="Sections">
        {SECTIONS.map((one) => (
          <a href={href(one.pages[0].path)} aria-current={one === section ? 'page' : undefined}>
            <svg viewBox="0 0 24 24" aria-hidden="true">
              <path d={one.icon} />
            </svg>
            {one.title}
          </a>
        ))}
      </nav>
      <aside class="account" aria-label="Session">
        <p>
          <strong>{identity.holder}</strong>
          <span class="muted">
            {identity.role === 'operator' ? 'Operator role' : 'Viewer role'}
          </span>
        </p>
        <ThemeChoice />
        <button onClick={() => signOut.run()}>Sign out</button>
      </aside>
    </div>
  );
}

function Tabs({ section, path }: { section: Section; path: string }): VNode {
  const tabs = section.pages.filter(({ tab }) => tab !== undefined);
  return (
    <nav class="tabs" aria-label={section.title}>
      {tabs.map((page) => (
        <a href={href(page.path)} aria-current={page.path === path ? 'page' : undefined}>
          {page.tab}
        </a>
      ))}
    </nav>
  );
}

/** A fault in one page leaves the others within reach. */
function Guarded({ children }: { children: ComponentChildren }): ComponentChildren {
  const [error, reset] = useErrorBoundary() as [Error | undefined, () => void];
  return error ? <Failure error={error} retry={reset} /> : children;
}

export function Frame({ identity }: { identity: IdentifyResponse }): VNode {
  const view = useNodeView(identity);
  const { path, params } = useRoute();
  const section = SECTIONS.find(({ pages }) => pages.some((page) => page.path === path));
  const page = section?.pages.find((one) => one.path === path);
  const heading = useRef<HTMLHeadingElement>(null);
  const shownPath = useRef(path);
  useEffect(() => {
    // The keyboard goes on from the top of the new page, unless it is among that page's tabs.
    const isOnTab = document.activeElement?.closest('.tabs');
    if (shownPath.current !== path && !isOnTab) heading.current?.focus();
    shownPath.current = path;
  }, [path]);
  const { data, error } = view.status;
  const title = section?.title ?? 'No such page';

  return (
    <NodeContext.Provider value={view}>
      <button class="skip" onClick={() => heading.current?.focus()}>
        Skip to the page
      </button>
      <div class="frame">
        <Sidebar section={section} identity={identity} />
        <TopBar title={page?.tab ?? title} />
        <main class={error ? 'stale' : undefined}>
          {error && data && (
            <p class="notice bad" role="alert">
              {sentence(error.message)} What is shown is from {shortTime(data.nowMs)} UTC. The
              console keeps trying.
            </p>
          )}
          <div class="page-head">
            <h1 ref={heading} tabIndex={-1}>
              {title}
            </h1>
            {section && section.pages.length > 1 && <Tabs section={section} path={path} />}
          </div>
          <Guarded key={path}>
            {page ? <page.View params={params} /> : <Empty>Choose a section from the menu.</Empty>}
          </Guarded>
        </main>
      </div>
      <FileDrop />
    </NodeContext.Provider>
  );
}
