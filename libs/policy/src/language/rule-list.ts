import { nodeOf, soleNode, type FormatName, type NodeId } from '@caravan/bundle';
import { compileConditions, type Facts, type Test } from './conditions.js';
import type { Conditions, Rule } from './schema.js';

export interface ListedRule<Settings> {
  readonly position: number;
  /** Its name, or its place in the file. */
  readonly label: string;
  readonly line: number | undefined;
  readonly when: Conditions;
  readonly settings: Partial<Settings>;
  readonly matches: Test;
}

/** The settings for one bundle. */
export type Ruling<Settings> = Readonly<Settings> & {
  /** The rule that gave each setting. One that the default gave has no entry. */
  readonly by: { readonly [K in keyof Settings]?: string };
  readonly matched: readonly ListedRule<Settings>[];
};

const INDEXED_FIELDS = ['destination', 'source', 'neighbour'] as const;
const MAX_REMEMBERED_RULINGS = 4096;
const LATEST_RULINGS = 4;

/**
 * Each setting comes from the first matching rule that states it, or else from the default. A rule
 * that names particular nodes is filed under them, and is never tried on the bundles of others.
 */
export class RuleList<Settings extends object> {
  readonly rules: readonly ListedRule<Settings>[];
  private readonly filed = {
    destination: new Map<NodeId, ListedRule<Settings>[]>(),
    source: new Map<NodeId, ListedRule<Settings>[]>(),
    neighbour: new Map<NodeId, ListedRule<Settings>[]>(),
  };
  private readonly unfiled: ListedRule<Settings>[] = [];
  private readonly asksForBlocks: boolean;
  private readonly remembered = new Map<string, Ruling<Settings>>();
  /** The bundles of a batch are mostly alike, and each is asked about in up to three situations. */
  private readonly latest: { readonly facts: Facts; readonly ruling: Ruling<Settings> }[] = [];

  constructor(
    readonly section: string,
    rules: readonly Rule<Settings>[],
    private readonly defaults: (format: FormatName) => Settings,
    lineOf: (position: number) => number | undefined,
  ) {
    this.rules = rules.map(({ name, when = {}, ...settings }, position) => ({
      position,
      label: name ?? `${section}[${position}]`,
      line: lineOf(position),
      when,
      settings: settings as Partial<Settings>,
      matches: compileConditions(when),
    }));
    this.rules.forEach((rule) => this.file(rule));
    this.asksForBlocks = this.rules.some(({ when }) => when.block !== undefined);
  }

  rule(facts: Facts): Ruling<Settings> {
    const isPlain = this.rules.length === 0;
    const compares = !isPlain && !this.asksForBlocks;
    const recent = compares ? this.latest.find((each) => alike(each.facts, facts)) : undefined;
    if (recent) return recent.ruling;
    const key = isPlain ? facts.format : this.keyOf(facts);
    let ruling = this.remembered.get(key);
    if (ruling === undefined) {
      if (this.remembered.size >= MAX_REMEMBERED_RULINGS) this.remembered.clear();
      this.remembered.set(key, (ruling = this.search(facts)));
    }
    if (compares && this.latest.unshift({ facts, ruling }) > LATEST_RULINGS) this.latest.pop();
    return ruling;
  }

  /** Every value that a setting can have for the bundles that go to one neighbour in one format. */
  possible<K extends keyof Settings>(
    setting: K,
    known: Pick<Facts, 'neighbour' | 'proven' | 'format' | 'link'>,
  ): Settings[K][] {
    const values: Settings[K][] = [];
    for (const { when, settings } of this.rules) {
      const value = settings[setting];
      const { neighbour, proven, format, link, ...open } = when;
      if (value === undefined) continue;
      if (!compileConditions({ neighbour, proven, format, link })(known as Facts)) continue;
      values.push(value);
      if (Object.keys(open).length === 0) return values;
    }
    return [...values, this.defaults(known.format)[setting]];
  }

  /** The earlier rules that could match every bundle that this one does. */
  rivalsOf(rule: ListedRule<Settings>): ListedRule<Settings>[] {
    const filed = INDEXED_FIELDS.flatMap((field) => {
      const node = soleNode(rule.when[field]?.[0] ?? '*');
      return (node && this.filed[field].get(node)) ?? [];
    });
    return [...this.unfiled, ...filed]
      .filter(({ position }) => position < rule.position)
      .sort((a, b) => a.position - b.position);
  }

  private file(rule: ListedRule<Settings>): void {
    let best: { shelves: Map<NodeId, ListedRule<Settings>[]>; nodes: NodeId[] } | undefined;
    let shortest = Infinity;
    for (const field of INDEXED_FIELDS) {
      const nodes = rule.when[field]?.map(soleNode);
      if (!nodes?.every((node) => node !== undefined)) continue;
      const shelves = this.filed[field];
      const length = nodes.reduce(
        (most, node) => Math.max(most, shelves.get(node)?.length ?? 0),
        0,
      );
      if (length < shortest) [best, shortest] = [{ shelves, nodes }, length];
    }
    if (best === undefined) return void this.unfiled.push(rule);
    for (const node of new Set(best.nodes)) {
      best.shelves.set(node, [...(best.shelves.get(node) ?? []), rule]);
    }
  }

  private search(facts: Facts): Ruling<Settings> {
    const filed = INDEXED_FIELDS.flatMap((field) => {
      const eid = facts[field];
      return (eid && this.filed[field].get(nodeOf(eid))) ?? [];
    });
    const matched = [...this.unfiled, ...filed]
      .filter((rule) => rule.matches(facts))
      .sort((a, b) => a.position - b.position);
    const settings = { ...this.defaults(facts.format) };
    const by: { [K in keyof Settings]?: string } = {};
    for (const rule of matched.toReversed()) {
      Object.assign(settings, rule.settings);
      for (const name of Object.keys(rule.settings)) by[name as keyof Settings] = rule.label;
    }
    return { ...settings, by, matched };
  }

  private keyOf(facts: Facts): string {
    const { format, source, destination, neighbour, proven, link, origin, local } = facts;
    const blocks = this.asksForBlocks ? [...new Set(facts.blocks.map(({ type }) => type))] : [];
    const flags = [proven, local, facts.administrative];
    // Endpoint IDs from peers may hold any character, so no separator would be safe.
    return JSON.stringify([format, source, destination, neighbour, link, origin, flags, blocks]);
  }
}

function alike(a: Facts, b: Facts): boolean {
  return (
    a.source === b.source &&
    a.destination === b.destination &&
    a.neighbour === b.neighbour &&
    a.format === b.format &&
    a.proven === b.proven &&
    a.link === b.link &&
    a.origin === b.origin &&
    a.local === b.local &&
    a.administrative === b.administrative
  );
}
