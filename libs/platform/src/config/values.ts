import { compileEidPattern, nodeOf, parseEid } from '@caravan/bundle';
import { checked } from '@caravan/documents';
import * as z from 'zod';
import { parseAddress, parseByteSize, parseDurationMs } from './notation.js';

const numberOrText = z.union([z.number(), z.string()], 'write a number, with its unit');

export const eid = z.string().transform(checked(parseEid));
export const nodeId = eid.transform(nodeOf);
export const eidPattern = z.string().transform(checked((text) => (compileEidPattern(text), text)));
export const address = z.string().transform(checked((text) => (parseAddress(text), text)));
/** Gives milliseconds. */
export const duration = numberOrText.transform(checked(parseDurationMs));
/** Gives bytes. */
export const byteSize = numberOrText.transform(checked(parseByteSize));
/** Resolve it with `resolvePath`. */
export const path = z.string().min(1);
