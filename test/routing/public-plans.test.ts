import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parsePlan, readPlanText } from '@caravan/cgr';
import { describe, expect, test } from 'vitest';
import { caravan, CORPUS } from '../harness/index.js';

const present = existsSync(join(CORPUS, 'expected-routes.json'));
if (!present) console.warn(`Skipping other people's plans: set CARAVAN_CORPUS (now ${CORPUS})`);

describe.skipIf(!present)("other people's plans", () => {
  const filesLike = (pattern) =>
    readdirSync(CORPUS, { recursive: true, encoding: 'utf8' }).filter((file) => pattern.test(file));
  const read = (file) => parsePlan(readPlanText(join(CORPUS, file)), file);

  test('every ION file loads, with each of its contacts and ranges', () => {
    const files = filesLike(/^ion.*\.\w*rc$/);
    expect(files.length).toBeGreaterThan(100);
    for (const file of files) {
      const count = (noun) =>
        readFileSync(join(CORPUS, file), 'utf8').match(new RegExp(`^a ${noun}`, 'gm'))?.length ?? 0;
      const { format, contacts, ranges } = read(file);
      expect([file, format, contacts.length, ranges.length]).toEqual([
        file,
        'ion',
        count('contact'),
        count('range'),
      ]);
    }
  });

  test('every HDTN plan loads, with each of its contacts', () => {
    const files = filesLike(/contact_plans\/.*\.json$/);
    expect(files).toHaveLength(20);
    for (const file of files) {
      const { contacts } = JSON.parse(readFileSync(join(CORPUS, file), 'utf8'));
      expect(read(file).contacts.map(({ from, end }) => [from, end.ms])).toEqual(
        contacts.map(({ source, endTime }) => [`ipn:${source}.0`, endTime * 1000]),
      );
    }
  });

  test("A-SABR's plans load, segmented contacts too", () => {
    const counts = filesLike(/^a-sabr.*(?<!tvgutil_format)\.cp$/)
      .sort()
      .map((file) => read(file).contacts.length);
    expect(counts).toEqual([9, 5, 5, 4, 5, 4, 2, 2]);
  });

  test('`caravan route` finds the best of the routes that exhaustive search found', async () => {
    const queries = JSON.parse(readFileSync(join(CORPUS, 'expected-routes.json'), 'utf8'));
    expect(queries).toHaveLength(6);
    for (const { plan, source, destination, routes } of queries) {
      const args = [
        '--plan',
        join(CORPUS, plan),
        '--from',
        `${source}`,
        '--to',
        `ipn:${destination}.1`,
      ];
      const { status, stdout } = await caravan(['route', ...args, '--json']);
      const { arrival = null, hops = 0, termination = null, nodes = [] } = routes[0] ?? {};
      expect(status).toBe(routes.length > 0 ? 0 : 1);
      expect(JSON.parse(stdout)).toMatchObject({
        arrival,
        hops,
        termination,
        nodes: nodes.map((number) => `ipn:${number}.0`),
      });
    }
  });
});
