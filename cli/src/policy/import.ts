import { writeFileSync } from 'node:fs';
import { readText, whyUnwritable } from '@caravan/documents';
import { importHdtnPolicy } from '@caravan/policy';
import { UsageError } from '../exit.js';
import { note, print, printJson } from '../terminal/output.js';
import { printableLines } from '../terminal/text.js';

/** The commands are meant to be pasted, and the path comes from somebody's file. */
function shellWord(word: string): string {
  return /^[\w./][\w./:-]*$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

export function importCommand(file: string, options: { out?: string; json?: boolean }): void {
  const imported = importHdtnPolicy(readText(file), file);
  if (options.out !== undefined) {
    try {
      writeFileSync(options.out, imported.text);
    } catch (cause) {
      throw new UsageError(`cannot write ${options.out}: ${whyUnwritable(cause)}`, { cause });
    }
  }
  if (options.json) return printJson(imported);
  if (options.out === undefined) print(printableLines(imported.text.trimEnd()));
  for (const { line, message } of imported.losses)
    note(`${file}:${line}: not carried over: ${message}`);
  if (imported.keys.length > 0) note('Keys stay out of a policy. Put them into the token:');
  for (const key of imported.keys) {
    note(
      `  caravan keys import ${shellWord(key.file)} --format hex --name ${shellWord(key.name)} --purpose ${key.use}`,
    );
  }
}
