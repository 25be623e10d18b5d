import { readFileSync } from 'node:fs';
import { decodeText, DocumentError, readText } from '@caravan/documents';
import { readASabr } from './a-sabr.js';
import type { Draft } from './draft.js';
import { asPlainJson, readHdtn } from './hdtn.js';
import { readIon } from './ion.js';
import { readYaml } from './yaml.js';

/** All that counts in a plan is ASCII, so the code page of its comments does not matter. */
export function readPlanText(file: string): string {
  try {
    return readText(file);
  } catch (error) {
    const undecodable = error instanceof DocumentError && error.cause instanceof TypeError;
    const bytes = undecodable ? readFileSync(file) : undefined;
    if (bytes === undefined || bytes.includes(0)) throw error;
    return decodeText(Buffer.from(bytes.toString('latin1').replace(/^\xef\xbb\xbf/, '')), file);
  }
}

function readerFor(text: string, file: string): (text: string, file: string) => Draft {
  const first = text
    .split('\n')
    .find((line) => /^\s*[^\s#]/.test(line))
    ?.trim();
  if (first === undefined) {
    const message = 'there is nothing in this file; a plan with no contacts is "contacts: []"';
    throw new DocumentError(file, [{ message }]);
  }
  if (first.startsWith('```')) {
    const line = text.slice(0, text.indexOf(first)).split('\n').length;
    throw new DocumentError(file, [{ line, message: 'remove the ``` lines around the plan' }]);
  }
  if (/^([{[]|\/[/*])/.test(first)) {
    // Our own plans may be written as JSON, or in YAML's flow style.
    const isHdtn = /"(dest|startTime|endTime|rateBitsPerSec)"/.test(text);
    const isOwn = !isHdtn && /\b(from|timeZero|nodes)["']?\s*:/.test(text);
    return isOwn ? readYaml : (json) => readHdtn(asPlainJson(json), file);
  }
  if (/^(-|%YAML|["']?[\w$]+["']?\s*:)/.test(first)) return readYaml;
  return /^(node|contact)\s+\d/.test(first) ? readASabr : readIon;
}

/** Reads a plan of any format, which it tells by the content. Throws only DocumentError. */
export function parsePlan(written: string, file: string): Draft {
  // Files that were joined have a byte-order mark in the middle, and DOS ends one with Ctrl-Z.
  const lines = written.replace(/\r\n?/g, '\n').replace(/^\ufeff/gm, '');
  const text = lines.endsWith('\x1a') ? lines.slice(0, -1) : lines;
  const draft = readerFor(text, file)(text, file);
  if (draft.contacts.length === 0)
    draft.warn(() => undefined, 'there are no contacts in this file');
  return draft;
}
