import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { mergePlans, parsePlan, readPlanText, removeContacts, writeYaml } from '../src/index.js';

const planOf = (text, timeZeroMs = 0) => parsePlan(text, 'plan').anchor(timeZeroMs);
const rows = ({ contacts }) =>
  contacts.map(
    (one) =>
      `${one.from} ${one.to} ${one.startMs / 1000} ${one.endMs / 1000} ${one.bytesPerSecond}`,
  );
const hdtn = (fields) =>
  JSON.stringify(
    {
      contacts: [
        { source: 1, dest: 2, startTime: 10, endTime: 70, rateBitsPerSec: 8000, ...fields },
      ],
    },
    null,
    2,
  );
const yaml = (fields) =>
  `contacts:\n  - from: 1\n    to: 2\n${fields.map((field) => `    ${field}\n`).join('')}`;

const SAMPLES = {
  ion: "1 1 ''\ns\na contact +10 +70 1 2 1000\na range +0 +100 1 2 3\n",
  hdtn: `${hdtn({ owlt: 3 })}\n`,
  yaml: yaml(['start: 10s', 'duration: 1m', 'rate: 8kbit/s', 'lightTime: 3s']),
};

describe.each(Object.entries(SAMPLES))('a plan in %s', (format, text) => {
  const folder = mkdtempSync(join(tmpdir(), 'caravan-plan-'));
  afterAll(() => rmSync(folder, { recursive: true }));
  const utf16 = Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le');
  const spaced = format === 'yaml' ? text.replaceAll(': ', ':\t') : text.replaceAll(' ', '\t');

  test.each(
    Object.entries({
      'CRLF line ends': text.replaceAll('\n', '\r\n'),
      'a byte-order mark': `\ufeff${text}`,
      'UTF-16': utf16,
      'big-endian UTF-16': Buffer.from(utf16).swap16(),
      tabs: spaced,
      comments: `# "a" contact: {\n\n${text.replaceAll('\n', ' # a range\n')}`,
      'a comment in a Windows code page': Buffer.from(`# Malarg\xfce\n${text}`, 'latin1'),
    }),
  )('reads the same with %s', (_, content) => {
    writeFileSync(join(folder, 'plan'), content);
    const draft = parsePlan(readPlanText(join(folder, 'plan')), 'plan');
    expect(draft).toMatchObject({ format, warnings: [] });
    expect(draft.anchor(0)).toEqual(planOf(text));
    expect(rows(draft.anchor(0))).toEqual(['ipn:1.0 ipn:2.0 10 70 1000']);
  });
});

test.each([
  ['s\n\na contact +0 +10 1 2', 'plan:3: there are too few fields; write: a contact START END'],
  ['s\na contact +0 +10 1 2 fast', 'plan:2: "fast" is not a rate'],
  ['s\na contact +0 +10 1 2 -5', 'plan:2: "-5" is not a rate'],
  ['s\na contact +20 +10 1 2 5', 'plan:2: the end is not after the start'],
  ['s\na contact 10 20 1 2 5', 'plan:2: "10" is not a time; write +SECONDS'],
  [
    's\na contact 2030/02/30-00:00:00 +9 1 2 5',
    'plan:2: "2030/02/30-00:00:00" is not in the calendar',
  ],
  ['s\na contact +0 +10 1 two 5', 'plan:2: "two" is not a node'],
  ['s\na contact +0 +10 1 2 5 80', 'plan:2: "80" is not a confidence'],
  ['s\na contcat +0 +10 1 2 5', 'plan:2: "a contcat" is unknown'],
  ['s\ns contact +0 +10 1 2 5', 'plan:2: "s" does not start an ION command'],
  ['s\na range +0 +10 1 2 1,5', 'plan:2: "1,5" is not a light time'],
  [hdtn({ endTime: 'soon' }), 'plan:7: endTime: "soon" is not a time'],
  [hdtn({ dest: undefined }), 'plan:3: contacts[0] has no "dest"'],
  [hdtn({}).replace('"dest": 2,', '"dest": 2'), 'plan:6: this is not JSON'],
  [hdtn({}).slice(0, -6), 'plan:9: this is not JSON'],
  ['{"bpsecConfigName": "x"}', 'plan:1: this is not a contact plan'],
  [yaml(['rate: 2Mb']), 'plan:4: contacts[0].rate: "2Mb" is not a rate'],
  [
    yaml(['rate: 1', 'lighttime: 3s']),
    'plan:5: unknown setting "contacts[0].lighttime"; did you mean "lightTime"?',
  ],
  [yaml(['rate: 1', 'start: 01/02/2030']), 'plan:5: contacts[0].start: "01/02/2030" is not a date'],
  [yaml(['rate: 1', 'duration: 2h', 'every: 1h']), 'plan:2: the contact lasts longer than `every`'],
  [yaml(['rate: 1', 'every: 1h']), 'plan:2: a contact that repeats needs a `duration`'],
  [yaml([]), 'plan:2: contacts[0].rate: this setting is needed'],
  ['```yaml\ncontacts: []\n```', 'plan:1: remove the ``` lines'],
  ['# nothing\n', 'plan: there is nothing in this file'],
])('a mistake is named with its line: %j', (text, message) => {
  expect(() => parsePlan(text, 'plan')).toThrow(message);
});

describe("ION's plans", () => {
  const NEW_YEAR_MS = Date.UTC(2030, 0, 1);

  test('count relative times from the last @, which may itself be relative', () => {
    const text =
      'a contact +0 +5 1 2 1\n@ +100\n@ +100\na contact +0 +5 1 2 1\n@ 0\na contact +7 +9 1 2 1';
    expect(planOf(text).contacts.map(({ startMs }) => startMs / 1000)).toEqual([0, 200, 7]);
  });

  test('have their time zero in a leading @, or else at the first date', () => {
    const dated = 'a contact 2030/01/01-00:10:00 2030/01/01-00:20:00 1 2 1';
    expect(parsePlan(`@ 2030/01/01-00:00:00\n${dated}`, 'plan').timeZeroOffline(0)).toBe(
      NEW_YEAR_MS,
    );
    expect(parsePlan(dated, 'plan').timeZeroOffline(0)).toBe(NEW_YEAR_MS + 600_000);
    expect(planOf(dated, 123).contacts[0].startMs).toBe(NEW_YEAR_MS + 600_000);
  });

  test('change and delete earlier contacts and ranges', () => {
    const adds = [0, 10, 20].map((start) => `a contact +${start} +${start + 5} 1 2 1\n`).join('');
    const plan = planOf(
      `${adds}a range +0 +9 1 2 4\nd contact +10 1 2\nc contact +20 1 2 77\nd range * 1 2`,
    );
    expect(rows(plan)).toEqual(['ipn:1.0 ipn:2.0 0 5 1', 'ipn:1.0 ipn:2.0 20 25 77']);
    expect(plan.ranges).toEqual([]);
  });

  test('are found among the sections of a combined file, with or without its markers', () => {
    const text = `## begin ionadmin\n${SAMPLES.ion}## end ionadmin\n## begin bpadmin\n1\na scheme ipn 'ipnfw' 'x'\na outduct tcp h:1 ''\n## end bpadmin\n`;
    expect(planOf(text)).toEqual(planOf(SAMPLES.ion));
    expect(planOf(text.replace(/^##.*/gm, ''))).toEqual(planOf(SAMPLES.ion));
  });

  test('have a confidence after the rate, where those of pyCGR have the light time', () => {
    const contact = 'a contact +0 +9 1 2 10 1\n';
    expect(planOf(contact).contacts[0].lightTimeMs).toBe(1000);
    expect(planOf(`${contact}a range +0 +9 1 2 4`).contacts[0].lightTimeMs).toBeUndefined();
  });

  test('warn of a contact that has no range', () => {
    expect(parsePlan('s\na contact +0 +9 1 2 10', 'plan').warnings).toEqual([
      { line: 2, message: expect.stringContaining('no range between ipn:1.0 and ipn:2.0') },
    ]);
  });
});

describe("HDTN's plans", () => {
  test('have rates in bits, with 0 for no limit, or in megabits under the older name', () => {
    const rate = (fields) => planOf(hdtn(fields)).contacts[0].bytesPerSecond;
    expect([
      rate({ rateBitsPerSec: '80' }),
      rate({ rateBitsPerSec: 0 }),
      rate({ rateBitsPerSec: undefined, rate: 8 }),
    ]).toEqual([10, Infinity, 1e6]);
  });

  test('keep node numbers exact to 2^64-1', () => {
    expect(
      planOf(hdtn({}).replace('"dest": 2', '"dest": 18446744073709551615')).contacts[0].to,
    ).toBe('ipn:18446744073709551615.0');
  });

  test('lose a contact that ends before it starts, with a warning', () => {
    const draft = parsePlan(hdtn({ endTime: 0 }), 'plan');
    expect(draft.warnings).toEqual([{ line: 7, message: expect.stringContaining('not used') }]);
    expect(draft.anchor(0).contacts).toEqual([]);
  });
});

describe('edits', () => {
  const hourly = planOf(yaml(['duration: 10m', 'every: 1h', 'rate: 5', 'returnRate: unlimited']));
  const choice = { from: 'ipn:1.0', to: 'ipn:2.0' };

  test('take one pass out of a series and leave the others', () => {
    const { plan } = removeContacts(hourly, { ...choice, atMs: 2 * 3_600_000 + 5 });
    expect(plan.contacts.slice(0, 2)).toMatchObject([
      { startMs: 0, repeat: { count: 2 } },
      { startMs: 3 * 3_600_000, repeat: { count: Infinity } },
    ]);
    expect(removeContacts(hourly, { ...choice, atMs: 600_000 }).removed).toBe(0);
  });

  test('replace a contact that is added again', () => {
    const again = planOf('a contact +10 +70 1 2 55');
    expect(rows(mergePlans(planOf(SAMPLES.ion), again))).toEqual(['ipn:1.0 ipn:2.0 10 70 55']);
  });

  test('survive being written out and read at another time', () => {
    const plan = mergePlans(hourly, planOf(SAMPLES.ion));
    expect({ ...planOf(writeYaml(plan), 999_000), timeZeroMs: 0 }).toEqual(plan);
  });
});
