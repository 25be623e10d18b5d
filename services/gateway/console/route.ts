// The page and its choices are in the fragment, so every view can be bookmarked.
import { useEffect, useState } from 'preact/hooks';

export interface Route {
  readonly path: string;
  readonly params: URLSearchParams;
}

type Params = Readonly<Record<string, string | undefined>>;

function present(): Route {
  const [, path = '', query = ''] = /^#\/([^?]*)\??(.*)/.exec(location.hash) ?? [];
  return { path, params: new URLSearchParams(query) };
}

export function href(path: string, params: Params = {}): string {
  const given = Object.entries(params).filter((entry): entry is [string, string] => !!entry[1]);
  return `#/${path}${given.length > 0 ? `?${new URLSearchParams(given)}` : ''}`;
}

export function go(path: string, params?: Params): void {
  location.hash = href(path, params);
}

export function useRoute(): Route {
  const [route, setRoute] = useState(present);
  useEffect(() => {
    const follow = (): void => setRoute(present());
    addEventListener('hashchange', follow);
    follow();
    return () => removeEventListener('hashchange', follow);
  }, []);
  return route;
}
