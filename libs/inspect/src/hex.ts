import { DocumentError } from '@caravan/documents';

/** A dump's first line has the offset zero, as those of xxd, `hexdump -C` and Wireshark do. */
const DUMP_START = /^\s*0{4,}[:\s]/;
const DUMP_LINE = /^\s*([0-9a-f]{4,})(?::|\s|$)(.*)$/i;
const COMMENT = /(#|\/\/).*/;
const DECORATION = /\b0x|\\x|\bh'|[,:;'"[\]{}-]/gi;

/** The hexadecimal columns of a dump's line, without the text beside them. */
function dumpColumns(line: string, bytesBefore: number, fail: (message: string) => never): string {
  const [, offset, rest = ''] = DUMP_LINE.exec(line) ?? [];
  if (offset === undefined || parseInt(offset, 16) !== bytesBefore) {
    fail(`the dump should go on at offset ${bytesBefore.toString(16)} here (hexdump needs -v)`);
  }
  const isXxd = line.trimStart()[offset.length] === ':';
  return rest.trim().split(isXxd ? / {2}/ : / {3}| \|/, 1)[0]!;
}

/** Bytes written in hexadecimal: bare, spaced, with `0x` or `h'…'`, with comments, or as a dump. */
export function parseHex(text: string, file: string): Uint8Array {
  const isDump = DUMP_START.test(text);
  const pieces: string[] = [];
  let digits = 0;
  text.split('\n').forEach((line, index) => {
    if (line.trim() === '') return;
    const fail = (message: string): never => {
      throw new DocumentError(file, [{ line: index + 1, message }]);
    };
    const columns = isDump ? dumpColumns(line, digits / 2, fail) : line.replace(COMMENT, '');
    const hex = columns
      .replace(/\b0x([0-9a-f])\b/gi, '0x0$1')
      .replace(DECORATION, '')
      .replace(/\s/g, '');
    const stray = /[^0-9a-f]/iu.exec(hex);
    if (stray) fail(`${JSON.stringify(stray[0])} is not a hexadecimal digit`);
    pieces.push(hex);
    digits += hex.length;
  });
  if (digits % 2 === 1) {
    const message = `there are ${digits} hexadecimal digits, and each byte takes two`;
    throw new DocumentError(file, [{ message }]);
  }
  return Buffer.from(pieces.join(''), 'hex');
}
