import { expect, test } from 'vitest';
import { CaravanClient, type ConnectOptions } from '../src/index.js';

test.each([{ address: '127.0.0.1:4550' }, { credentials: 'camera' }])(
  'a caller without types is told what %j lacks',
  (options) => {
    expect(() => new CaravanClient(options as ConnectOptions)).toThrow(
      /give `address` and `credentials`/,
    );
  },
);
