// The session's secret. It is no cookie: a browser sends those to every port of a host, and unasked.
const KEY = 'caravan.session';

type Listener = (why?: string) => void;
const listeners = new Set<Listener>();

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

export const sessionSecret = (): string | undefined => recall(KEY);

export function beginSession(secret: string): void {
  remember(KEY, secret);
  listeners.forEach((listener) => listener());
}

export function endSession(why: string): void {
  remember(KEY, undefined);
  listeners.forEach((listener) => listener(why));
}

/** Also hears of a change in another tab. Returns the function that stops listening. */
export function onSessionChange(listener: Listener): () => void {
  const onStorage = ({ key }: StorageEvent): void => void (key === KEY && listener());
  listeners.add(listener);
  addEventListener('storage', onStorage);
  return () => {
    listeners.delete(listener);
    removeEventListener('storage', onStorage);
  };
}
