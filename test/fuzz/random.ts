/** A small seeded generator (xorshift), so that a seed always gives the same inputs. */
export class Random {
  #state: number;

  constructor(seed: number, name: string) {
    const mixed = [...`${seed} ${name}`].reduce(
      (hash, character) => Math.imul(hash ^ character.charCodeAt(0), 0x01000193),
      0x811c9dc5,
    );
    this.#state = mixed || 1;
  }

  /** A whole number from 0 to `limit` - 1. */
  below(limit: number): number {
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return Math.floor(((this.#state >>> 0) / 2 ** 32) * limit);
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)]!;
  }

  /** A place in `length` bytes. Headers come first, so half of the places are near the start. */
  place(length: number): number {
    return this.below(this.below(2) === 0 ? Math.min(length, 96) : length);
  }
}
