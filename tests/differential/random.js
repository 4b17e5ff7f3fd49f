// Seeded choices.

export const SEED = Number(process.env.SEED ?? 1);
export const SCALE = Number(process.env.SCALE ?? 1);

export class Random {
  constructor(seed) {
    this.state = BigInt(seed);
  }

  /** The upper half of a 64-bit linear congruential generator. */
  word() {
    this.state = BigInt.asUintN(64, this.state * 6364136223846793005n + 1442695040888963407n);
    return Number(this.state >> 32n);
  }

  below(count) {
    return this.word() % count;
  }

  chance(share) {
    return this.word() < share * 2 ** 32;
  }

  pick(choices) {
    return choices[this.below(choices.length)];
  }

  /** Up to `most` results of `make`. */
  some(most, make) {
    return Array.from({ length: this.below(most + 1) }, make);
  }

  /** Any finite double, with every exponent as likely as any other. */
  double() {
    const [real] = new Float64Array(Uint32Array.of(this.word(), this.word()).buffer);
    return Number.isFinite(real) ? real : this.double();
  }
}
