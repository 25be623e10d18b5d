import type { PayloadRange } from '@caravan/contracts';
import { placeKey, type Place } from '../store/shelf.js';
import { Coverage } from './coverage.js';

export interface Piece extends Place, PayloadRange {
  /** What the security service has to see joined before it can judge this fragment. */
  readonly unjudged: PayloadRange | undefined;
}

/** Fragments that make up a range, in order of offset. */
export interface Joinable extends PayloadRange {
  readonly pieces: readonly Piece[];
}

export const endOf = ({ offset, length }: PayloadRange): number => offset + length;
export const contains = (outer: PayloadRange, inner: PayloadRange): boolean =>
  outer.offset <= inner.offset && endOf(inner) <= endOf(outer);

function coverageOf(pieces: Iterable<Piece>): Coverage {
  const coverage = new Coverage();
  for (const { offset, length } of pieces) coverage.add(offset, length);
  return coverage;
}

/** The fragments that have arrived of one bundle. */
export class PartialBundle {
  readonly pieces = new Map<string, Piece>();
  /** The ranges that the security service waits for, and how many pieces say so. */
  private readonly unjudged = new Map<string, PayloadRange & { pieces: number }>();
  private coverage: Coverage | undefined = new Coverage();

  constructor(
    readonly totalLength: number,
    /** What is remembered once the whole has been accepted. */
    readonly memory: string,
  ) {}

  isUnjudged(part: PayloadRange): boolean {
    for (const range of this.unjudged.values()) if (contains(range, part)) return true;
    return false;
  }

  /** The secured parts that have all their bytes or, if there are none, the whole once it has. */
  joinable(): Joinable[] {
    const coverage = (this.coverage ??= coverageOf(this.pieces.values()));
    const whole = { offset: 0, length: this.totalLength };
    const parts = [...this.unjudged.values()].filter((range) => !contains(range, whole));
    const covered = parts.filter(({ offset, length }) => coverage.covers(offset, length));
    const isWhole = coverage.covers(0, this.totalLength);
    if (covered.length === 0 && !isWhole) return [];

    const ordered = [...this.pieces.values()].sort((a, b) => a.offset - b.offset);
    const ready: Joinable[] = [];
    let next = 0;
    // Of nested ranges, one goes now and the other when the first has come back.
    for (const { offset, length } of covered.sort(
      (a, b) => a.offset - b.offset || a.length - b.length,
    )) {
      const last = ready.at(-1);
      if (last && offset < endOf(last)) continue;
      while ((ordered[next]?.offset ?? Infinity) < offset) next++;
      let end = next;
      while ((ordered[end]?.offset ?? Infinity) < offset + length) end++;
      const pieces = ordered
        .slice(next, end)
        .filter((piece) => contains({ offset, length }, piece));
      if (coverageOf(pieces).covers(offset, length)) ready.push({ offset, length, pieces });
    }
    return ready.length > 0 || !isWhole ? ready : [{ ...whole, pieces: ordered }];
  }

  add(piece: Piece): void {
    this.pieces.set(placeKey(piece), piece);
    this.coverage?.add(piece.offset, piece.length);
    this.count(piece.unjudged, 1);
  }

  remove(place: Place): void {
    this.count(this.pieces.get(placeKey(place))?.unjudged, -1);
    this.pieces.delete(placeKey(place));
    this.coverage = undefined;
  }

  private count(range: PayloadRange | undefined, change: 1 | -1): void {
    if (range === undefined) return;
    const key = `${range.offset}.${range.length}`;
    const pieces = (this.unjudged.get(key)?.pieces ?? 0) + change;
    if (pieces > 0) this.unjudged.set(key, { ...range, pieces });
    else this.unjudged.delete(key);
  }
}
