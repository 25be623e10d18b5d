import { parsePlan, readPlanText, type Draft, type Plan } from '@caravan/cgr';
import { DocumentError } from '@caravan/documents';
import { note } from '../terminal/output.js';

export interface PlanFile {
  readonly draft: Draft;
  readonly plan: Plan;
  /** False if the plan has only relative times, which are then not shown as dates. */
  readonly dated: boolean;
  readonly warnings: string[];
}

/** Reads a plan for use without a node, and prints its warnings. */
export function openPlan(file: string, timeZeroMs?: number): PlanFile {
  const draft = parsePlan(readPlanText(file), file);
  const zeroMs = timeZeroMs ?? draft.timeZeroOffline(Date.now());
  const warnings = draft.warnings.map((problem) => new DocumentError(file, [problem]).message);
  for (const warning of warnings) note(`warning: ${warning}`);
  return { draft, plan: draft.anchor(zeroMs ?? 0), dated: zeroMs !== undefined, warnings };
}
