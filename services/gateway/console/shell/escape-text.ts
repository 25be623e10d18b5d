import { printable, printableLines } from '@caravan/wording';
import { options } from 'preact';

const SHOWN_ATTRIBUTES = ['title', 'aria-label'];

function escaped(child: unknown): unknown {
  if (typeof child === 'string') return printableLines(child);
  return Array.isArray(child) ? child.map(escaped) : child;
}

/**
 * Preact never takes text for markup, but a peer's text can still hide or reorder what stands near
 * it. Such characters are spelled out in every element, so that no page has to remember to.
 */
export function escapeAllText(): void {
  options.vnode = (vnode) => {
    if (typeof vnode.type !== 'string') return;
    const props = vnode.props as Record<string, unknown>;
    if ('children' in props) props.children = escaped(props.children);
    for (const name of SHOWN_ATTRIBUTES) {
      const text = props[name];
      if (typeof text === 'string') props[name] = printable(text);
    }
  };
}
