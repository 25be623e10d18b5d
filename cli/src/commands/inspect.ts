import { BundleFormatError, DIALECT_NAMES, type DialectName } from '@caravan/bundle';
import { type BundleDescription, bundleTree, describeBundle } from '@caravan/inspect';
import type { Command } from 'commander';
import { readBundleFile } from '../bundle-files.js';
import { UsageError } from '../exit.js';
import { treeLines } from '../inspect/tree-lines.js';
import { withExamples } from '../terminal/help.js';
import { oneOf } from '../terminal/option-values.js';
import { note, print, printJson } from '../terminal/output.js';
import { paint, printable } from '../terminal/text.js';

interface Options {
  readonly json?: boolean;
  readonly dialect?: DialectName;
}

function printTree(name: string, description: BundleDescription): void {
  const { label, value = '', children = [] } = bundleTree(description);
  print(`${paint('bold', printable(name))}: ${label}, ${printable(value)}`);
  print(treeLines(children).join('\n'));
  for (const { code, message } of description.warnings) {
    print(`${paint('yellow', 'warning')}: ${printable(message)} [${code}]`);
  }
}

/** A file that cannot be read still has its line, so that lines and files stay in step. */
function printFailure(file: string, { message, cause }: UsageError): void {
  const place = cause instanceof BundleFormatError && { offset: cause.offset, field: cause.field };
  printJson({ file, error: message, ...place });
}

async function inspect(files: readonly string[], { json, dialect }: Options): Promise<void> {
  if (files.length === 0 && process.stdin.isTTY) {
    throw new UsageError('name a file that holds a bundle, or pipe one in');
  }
  const failures: UsageError[] = [];
  for (const [index, file] of (files.length > 0 ? files : ['-']).entries()) {
    try {
      const { name, bundle } = await readBundleFile(file);
      const description = describeBundle(bundle, { dialect, preview: true });
      if (!json && index > failures.length) print();
      if (json) printJson({ file, ...description });
      else printTree(name, description);
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      if (json) printFailure(file, error);
      if (files.length < 2) throw error;
      note(`caravan: ${error.message}`);
      failures.push(error);
    }
  }
  if (failures.length > 0) {
    throw new UsageError(`${failures.length} of ${files.length} files could not be read`);
  }
}

export function define(command: Command): void {
  command
    .argument(
      '[file...]',
      'one bundle each, as bytes or hexadecimal text; - or none reads standard input',
    )
    .option('--json', 'print one object a line, in the order of the files')
    .option(
      '--dialect <name>',
      `how to read a bp6 custody signal: ${DIALECT_NAMES.join(', ')}`,
      oneOf(DIALECT_NAMES),
    )
    .action(inspect);
  withExamples(
    command,
    'caravan inspect received.bundle',
    'caravan inspect --json captures/*.bpv7',
    'echo 06101002010101000000008395e8eb49003c000108026869 | caravan inspect',
  );
}
