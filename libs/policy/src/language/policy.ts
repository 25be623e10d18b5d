import { nodeOf, type DialectName, type Eid, type NodeId } from '@caravan/bundle';
import { DocumentError, parseYaml } from '@caravan/documents';
import type { Facts } from './conditions.js';
import { defaultAccept, defaultHop, defaultProtect } from './defaults.js';
import { RuleList } from './rule-list.js';
import {
  policySchema,
  type AcceptSettings,
  type HopSettings,
  type ProtectSettings,
} from './schema.js';

/** A policy file, checked and ready to rule on bundles. */
export class Policy {
  readonly hops: RuleList<HopSettings>;
  readonly accept: RuleList<AcceptSettings>;
  readonly protect: RuleList<ProtectSettings>;
  private readonly paths: readonly (readonly NodeId[])[];

  constructor(
    readonly file: string,
    readonly text: string,
  ) {
    if (text.trim() === '') {
      // A failed copy would otherwise drop every rule that encrypts, without a word.
      const message = 'there is nothing in this file; a policy with no rules is "version: 1"';
      throw new DocumentError(file, [{ message }]);
    }
    const document = parseYaml(text, file);
    const content = document.check(policySchema);
    const lines = (section: string) => (position: number) => document.lineOf([section, position]);
    this.hops = new RuleList('hops', content.hops, defaultHop, lines('hops'));
    this.accept = new RuleList('accept', content.accept, defaultAccept, lines('accept'));
    this.protect = new RuleList('protect', content.protect, defaultProtect, lines('protect'));
    this.paths = content.paths;
  }

  /** How a node writes bp6, whether or not it is a neighbour. It is never found by trial. */
  dialectOf(peer: Eid, facts: Facts): DialectName {
    if (facts.format !== 'bp6') return 'rfc';
    return this.hops.rule({ ...facts, neighbour: nodeOf(peer) }).dialect;
  }

  /** Whether a path of the file has `first` on the way to `second`. */
  readonly precedes = (first: NodeId, second: NodeId): boolean =>
    this.paths.some((path) => path.includes(first) && path.indexOf(first) < path.indexOf(second));
}
