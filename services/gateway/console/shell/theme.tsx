import type { VNode } from 'preact';
import { useLayoutEffect, useState } from 'preact/hooks';
import { recall, remember } from '../storage.js';

const KEY = 'caravan.theme';

export function ThemeChoice(): VNode {
  const [theme, setTheme] = useState(recall(KEY) ?? 'system');
  useLayoutEffect(() => {
    document.documentElement.dataset.theme = theme;
    remember(KEY, theme);
  }, [theme]);
  return (
    <select
      aria-label="Theme"
      value={theme}
      onChange={(event) => setTheme(event.currentTarget.value)}
    >
      <option value="system">System theme</option>
      <option value="light">Light</option>
      <option value="dark">Dark</option>
    </select>
  );
}
