import type { VNode } from 'preact';
import { href } from '../route.js';

interface ChoicesProps {
  readonly label: string;
  readonly path: string;
  readonly param: string;
  /** The words for each value of the parameter. */
  readonly choices: Readonly<Record<string, string>>;
  readonly chosen: string;
}

/** A row of links that differ in one parameter. */
export function Choices({ label, path, param, choices, chosen }: ChoicesProps): VNode {
  return (
    <nav class="choices" aria-label={label}>
      {Object.entries(choices).map(([value, words]) => (
        <a href={href(path, { [param]: value })} aria-current={value === chosen || undefined}>
          {words}
        </a>
      ))}
    </nav>
  );
}

/** The parameter's value if it is one of the choices, or else `otherwise`. */
export function chosenFrom<Key extends string>(
  choices: Readonly<Record<Key, unknown>>,
  value: string | null,
  otherwise: NoInfer<Key>,
): Key {
  return value !== null && Object.hasOwn(choices, value) ? (value as Key) : otherwise;
}
