// What the page keeps in the browser.

/** Serves where the browser keeps nothing. */
const unsaved = new Map<string, string>();

export function recall(key: string): string | undefined {
  try {
    return localStorage.getItem(key) ?? unsaved.get(key);
  } catch {
    return unsaved.get(key);
  }
}

export function remember(key: string, value: string | undefined): void {
  unsaved.delete(key);
  try {
    if (value === undefined) localStorage.removeItem(key);
    else localStorage.setItem(key, value);
  } catch {
    if (value !== undefined) unsaved.set(key, value);
  }
}
