import type { NodeId } from '@caravan/bundle';
import { parsePlan, readPlanText, resolveMoment, type Moment } from '@caravan/cgr';
import { contactsApi } from '@caravan/client';
import { PlanChange, type PlanText } from '@caravan/contracts';
import { DocumentError } from '@caravan/documents';
import { withConnection, type NodeOptions } from '../connect.js';
import { UsageError } from '../exit.js';
import { note, print, printJson } from '../terminal/output.js';
import { describePlan } from './show.js';

/** What fits a message of the API. */
const MAX_TEXT_BYTES = 4_000_000;
const TIMEOUT_MS = 60_000;
const CONTACT_OPTIONS = [
  'from',
  'to',
  'start',
  'end',
  'duration',
  'rate',
  'returnRate',
  'lightTime',
  'every',
  'count',
] as const;

interface ChangeOptions extends NodeOptions {
  readonly timeZero?: number;
  readonly ifRevision?: number;
  readonly json?: boolean;
}

type ContactOptions = Partial<Record<(typeof CONTACT_OPTIONS)[number], string | number>>;

export async function changePlan(
  wanted: Partial<PlanChange>,
  options: ChangeOptions,
): Promise<void> {
  const change = PlanChange.fromPartial({ ...wanted, ifRevision: options.ifRevision });
  const { outcome } = await withConnection(options, (node) =>
    contactsApi(node).changeContacts({ change }, TIMEOUT_MS),
  );
  for (const warning of outcome?.warnings ?? []) note(`warning: ${warning}`);
  if (options.json) printJson(outcome);
  else print(describePlan(outcome?.plan));
}

/** A mistake is found here already, so that it is named whether or not a node runs. */
function textOf(file: string, { timeZero }: ChangeOptions): PlanText {
  const written = readPlanText(file);
  const draft = parsePlan(written, file);
  const text = draft.format === 'yaml' ? written : written.replace(/[ \t]+/g, ' ');
  if (Buffer.byteLength(text) > MAX_TEXT_BYTES) {
    const advice =
      'name it as `plan` in the configuration, or load it in parts with `caravan contacts add`';
    throw new UsageError(`${file} has over ${MAX_TEXT_BYTES} bytes; ${advice}`);
  }
  return { file, text, timeZeroMs: timeZero };
}

function contactFrom(options: ChangeOptions & ContactOptions): PlanText {
  const missing = (['from', 'to', 'rate'] as const).find((name) => options[name] === undefined);
  if (missing)
    throw new UsageError(
      `give a file, or a contact with --from, --to and --rate; --${missing} is missing`,
    );
  const contact = Object.fromEntries(CONTACT_OPTIONS.map((name) => [name, options[name]]));
  const [file, text] = ['the new contact', `contacts: [${JSON.stringify(contact)}]`];
  try {
    parsePlan(text, file);
  } catch (error) {
    if (!(error instanceof DocumentError)) throw error;
    const asOption = (_: string, name: string): string =>
      `--${name.replace(/[A-Z]/, '-$&').toLowerCase()}`;
    const messages = error.problems.map(({ message }) =>
      message.replace(/(?:^contacts\[0\]\.|`)(\w+)`?/g, asOption),
    );
    throw new UsageError(messages.join('\n'), { cause: error });
  }
  return { file, text, timeZeroMs: options.timeZero };
}

export function loadCommand(file: string, options: ChangeOptions): Promise<void> {
  return changePlan({ load: textOf(file, options) }, options);
}

export function addCommand(
  file: string | undefined,
  options: ChangeOptions & ContactOptions,
): Promise<void> {
  if (file !== undefined && CONTACT_OPTIONS.some((name) => options[name] !== undefined)) {
    throw new UsageError('give a file or the options of one contact, not both');
  }
  return changePlan(
    { add: file === undefined ? contactFrom(options) : textOf(file, options) },
    options,
  );
}

export function removeCommand(
  options: ChangeOptions & { readonly from: NodeId; readonly to: NodeId; readonly at?: Moment },
): Promise<void> {
  const { from, to, at } = options;
  return changePlan({ remove: { from, to, atMs: at && resolveMoment(at, Date.now()) } }, options);
}
