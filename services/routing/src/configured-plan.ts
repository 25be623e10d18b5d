import { createHash } from 'node:crypto';
import { EMPTY_PLAN, parsePlan, readPlanText, type Draft, type Plan } from '@caravan/cgr';
import { DocumentError } from '@caravan/documents';
import { resolvePath, type Config } from '@caravan/platform';

/** A plan from a file, tied to the clock. */
export interface Loaded {
  readonly plan: Plan;
  readonly file: string;
  readonly warnings: string[];
}

/** Time zero is the one given, or else the file's own, or else now. */
export function load(draft: Draft, timeZeroMs: number | undefined): Loaded {
  const { file } = draft;
  const nowMs = Date.now();
  const plan = draft.anchor(timeZeroMs ?? draft.timeZeroMs ?? nowMs);
  const problems = [...draft.warnings];
  const floats = draft.contacts.some(({ start, repeat }) => repeat && !start.absolute);
  if (floats && (timeZeroMs ?? draft.timeZeroMs) === undefined) {
    problems.push({
      message: 'passes repeat from now on; give a timeZero for other nodes to agree on them',
    });
  }
  return {
    plan,
    file,
    warnings: problems.map((problem) => new DocumentError(file, [problem]).message),
  };
}

/** The plan that the configuration names. A mistake in it is thrown when this is made. */
export class ConfiguredPlan {
  /** Changes with what the file says, but not with its name, layout or comments. Empty for no file. */
  readonly digest: string = '';
  private readonly draft: Draft | undefined;
  private readonly timeZeroMs: number | undefined;

  constructor(config: Config) {
    if (config.plan === undefined) return;
    const file = resolvePath(config, config.plan);
    this.draft = parsePlan(readPlanText(file), file);
    this.timeZeroMs =
      config.planTimeZero === undefined ? undefined : Date.parse(config.planTimeZero);
    const { contacts, ranges, nodes, timeZeroMs } = this.draft;
    const meaning = JSON.stringify([contacts, ranges, [...nodes], this.timeZeroMs ?? timeZeroMs]);
    this.digest = createHash('sha256').update(meaning).digest('hex');
  }

  load(): Loaded {
    return this.draft
      ? load(this.draft, this.timeZeroMs)
      : { plan: EMPTY_PLAN, file: '', warnings: [] };
  }
}
