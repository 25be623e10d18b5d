import { nodeOf, type DialectName, type Eid, type NodeId } from '@caravan/bundle';
import { parseYaml, type YamlDocument } from '@caravan/documents';
import { z } from 'zod';
import type { Facts } from './conditions.js';
import { defaultAccept, defaultHop, defaultProtect } from './defaults.js';
import { RuleList } from './rule-list.js';
import {
  policySchema,
  type AcceptSettings,
  type HopSettings,
  type PolicyFile,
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
    const document = parseYaml(text, file);
    const content = checkPolicy(document);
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

type Issue = z.core.$ZodIssue;

/** Of the forms that a setting may take, only the one that the writer meant is worth a message. */
function intended(issue: Issue): Issue[] {
  if (issue.code !== 'invalid_union') return [issue];
  const forms = issue.errors.map((issues) => issues.flatMap(intended));
  const atRoot = (code: string) => (issues: Issue[]) =>
    issues.every((each) => each.code === code && each.path.length === 0);
  const fitting = forms.filter((issues) => !atRoot('invalid_type')(issues));
  const meant = fitting.find((issues) => !atRoot('invalid_value')(issues)) ?? fitting[0] ?? forms[0];
  return (meant ?? []).map((each) => ({ ...each, path: [...issue.path, ...each.path] }));
}

function checkPolicy(document: YamlDocument): PolicyFile {
  return document.check(
    z.unknown().transform((value, context) => {
      const result = policySchema.safeParse(value);
      if (result.success) return result.data;
      context.issues.push(...(result.error.issues.flatMap(intended) as z.core.$ZodRawIssue[]));
      return z.NEVER;
    }),
  );
}
