import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { go } from '../route.js';

let chosen: { readonly file: File; readonly number: number } | undefined;

export const chosenFile = (): typeof chosen => chosen;

export function inspectFile(file: File | undefined): void {
  if (file === undefined) return;
  chosen = { file, number: Date.now() };
  go('inspect', { file: String(chosen.number) });
}

/** Takes a file that is dropped anywhere on any page. */
export function FileDrop(): VNode | null {
  const [isOver, setOver] = useState(false);
  useEffect(() => {
    const listening = new AbortController();
    const on = (type: 'dragover' | 'dragleave' | 'drop', act: (event: DragEvent) => void): void => {
      const handle = (event: DragEvent): void => {
        if (!event.dataTransfer?.types.includes('Files')) return;
        event.preventDefault();
        act(event);
      };
      addEventListener(type, handle, { signal: listening.signal });
    };
    on('dragover', () => setOver(true));
    on('dragleave', ({ relatedTarget }) => relatedTarget === null && setOver(false));
    on('drop', ({ dataTransfer }) => {
      setOver(false);
      inspectFile(dataTransfer?.files[0]);
    });
    return () => listening.abort();
  }, []);
  return isOver ? <div class="drop-cover">Drop a bundle file to inspect it</div> : null;
}
