import {
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { fileNameFor, openOutput } from '../src/recv/files.js';
import { toJson } from '../src/terminal/output.js';
import { printable } from '../src/terminal/text.js';

let folder;
beforeEach(() => void (folder = mkdtempSync(join(tmpdir(), 'caravan-recv-'))));
afterEach(() => rmSync(folder, { recursive: true }));

async function* chunks(...texts) {
  for (const text of texts) {
    if (text instanceof Error) throw text;
    yield Buffer.from(text);
  }
}

const hostile = fc.oneof(
  fc.string({ unit: 'binary', maxLength: 300 }),
  fc.string({
    unit: fc.constantFrom('..', '/', '\\', '.', '-', '\0', '\x1b[2J', '\x9b', '\u202e', 'a'),
  }),
);

test("no ID that a peer chooses names a path outside recv's folder", () => {
  fc.assert(
    fc.property(hostile, (id) => /^[A-Za-z0-9][\w.]{0,119}$/.test(fileNameFor(id))),
    { seed: 2 },
  );
});

test("a peer's text cannot control a terminal, as text or as JSON", () => {
  fc.assert(
    fc.property(hostile, (text) => {
      expect(printable(text) + toJson(text)).not.toMatch(/[\p{Cc}\p{Cf}]/u);
      expect(JSON.parse(toJson(text))).toBe(text);
    }),
    { seed: 2 },
  );
});

test('recv never overwrites a file or follows a link in its folder', async () => {
  writeFileSync(join(folder, 'target'), 'mine');
  symlinkSync(join(folder, 'target'), join(folder, 'id'));
  const save = await openOutput(folder, false);
  const paths = [await save('id', chunks('first')), await save('id', chunks('second'))];
  const read = (path) => readFileSync(path, 'utf8');
  expect([join(folder, 'target'), ...paths].map(read)).toEqual(['mine', 'first', 'second']);
});

test('a payload that breaks off leaves the earlier file, and nothing else', async () => {
  writeFileSync(join(folder, 'out'), 'earlier');
  const save = await openOutput(join(folder, 'out'), true);
  await expect(save('id', chunks('half', new Error('cut')))).rejects.toThrow('cut');
  expect(readdirSync(folder)).toEqual(['out']);
  expect(readFileSync(join(folder, 'out'), 'utf8')).toBe('earlier');
});

test('several payloads are never written over one file', async () => {
  writeFileSync(join(folder, 'out'), '');
  await expect(openOutput(join(folder, 'out'), false)).rejects.toThrow(/--count 1/);
});
