// The session's secret. It is no cookie: a browser sends those to every port of a host, and unasked.
import { recall, remember } from './storage.js';

const KEY = 'caravan.session';

type Listener = (why?: string) => void;
const listeners = new Set<Listener>();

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
