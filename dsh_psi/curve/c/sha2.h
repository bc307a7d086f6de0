/* SHA-512 and SHA-256 of FIPS 180-4, on one message in each lane. All have the same length.
 *
 * A word of SHA-256 is held in the top half of its lane, where sums wrap as they should. Its
 * constants are the top halves of SHA-512's, so one routine does for both. `size` is the bytes in a
 * word, 8 or 4.
 */

/* The first 64 bits after the point in the square roots, and in the cube roots, of the primes. */
static const uint64_t SHA_START[8] = {
    0x6a09e667f3bcc908, 0xbb67ae8584caa73b, 0x3c6ef372fe94f82b, 0xa54ff53a5f1d36f1,
    0x510e527fade682d1, 0x9b05688c2b3e6c1f, 0x1f83d9abfb41bd6b, 0x5be0cd19137e2179,
};
static const uint64_t SHA_ROUNDS[80] = {
    0x428a2f98d728ae22, 0x7137449123ef65cd, 0xb5c0fbcfec4d3b2f, 0xe9b5dba58189dbbc,
    0x3956c25bf348b538, 0x59f111f1b605d019, 0x923f82a4af194f9b, 0xab1c5ed5da6d8118,
    0xd807aa98a3030242, 0x12835b0145706fbe, 0x243185be4ee4b28c, 0x550c7dc3d5ffb4e2,
    0x72be5d74f27b896f, 0x80deb1fe3b1696b1, 0x9bdc06a725c71235, 0xc19bf174cf692694,
    0xe49b69c19ef14ad2, 0xefbe4786384f25e3, 0x0fc19dc68b8cd5b5, 0x240ca1cc77ac9c65,
    0x2de92c6f592b0275, 0x4a7484aa6ea6e483, 0x5cb0a9dcbd41fbd4, 0x76f988da831153b5,
    0x983e5152ee66dfab, 0xa831c66d2db43210, 0xb00327c898fb213f, 0xbf597fc7beef0ee4,
    0xc6e00bf33da88fc2, 0xd5a79147930aa725, 0x06ca6351e003826f, 0x142929670a0e6e70,
    0x27b70a8546d22ffc, 0x2e1b21385c26c926, 0x4d2c6dfc5ac42aed, 0x53380d139d95b3df,
    0x650a73548baf63de, 0x766a0abb3c77b2a8, 0x81c2c92e47edaee6, 0x92722c851482353b,
    0xa2bfe8a14cf10364, 0xa81a664bbc423001, 0xc24b8b70d0f89791, 0xc76c51a30654be30,
    0xd192e819d6ef5218, 0xd69906245565a910, 0xf40e35855771202a, 0x106aa07032bbd1b8,
    0x19a4c116b8d2d0c8, 0x1e376c085141ab53, 0x2748774cdf8eeb99, 0x34b0bcb5e19b48a8,
    0x391c0cb3c5c95a63, 0x4ed8aa4ae3418acb, 0x5b9cca4f7763e373, 0x682e6ff3d6b2b8a3,
    0x748f82ee5defb2fc, 0x78a5636f43172f60, 0x84c87814a1f0ab72, 0x8cc702081a6439ec,
    0x90befffa23631e28, 0xa4506cebde82bde9, 0xbef9a3f7b2c67915, 0xc67178f2e372532b,
    0xca273eceea26619c, 0xd186b8c721c0c207, 0xeada7dd6cde0eb1e, 0xf57d4f7fee6ed178,
    0x06f067aa72176fba, 0x0a637dc5a2c898a6, 0x113f9804bef90dae, 0x1b710b35131c471b,
    0x28db77f523047d84, 0x32caab7b40c72493, 0x3c9ebe0a15c9bebc, 0x431d67c49c100d4c,
    0x4cc5d4becb3e42b6, 0x597f299cfc657e2a, 0x5fcb6fab3ad6faec, 0x6c44198c4a475817,
};

typedef struct {
  vec state[8];
  uint8_t block[LANES][128];
  size_t size, length;
} sha;

INLINE uint64_t word_mask(int size) { return ~UINT64_C(0) << (64 - 8 * size); }

/* Two rotations and a third, or for the schedule a shift in place of the third. */
INLINE vec sigma(vec x, int size, const int by[3], int rotations) {
  vec sum = splat(0);
  UNROLLED(i, 3) sum ^= i < rotations ? x >> by[i] | x << (8 * size - by[i]) : x >> by[i];
  return sum & word_mask(size);
}

INLINE void compress_words(sha *hash, int size) {
  static const int of_512[4][3] = {{28, 34, 39}, {14, 18, 41}, {1, 8, 7}, {19, 61, 6}};
  static const int of_256[4][3] = {{2, 13, 22}, {6, 11, 25}, {7, 18, 3}, {17, 19, 10}};
  const int(*by)[3] = size == 8 ? of_512 : of_256;
  int rounds = size == 8 ? 80 : 64;
  vec w[80], s[8];
  for (int t = 0; t < 16; t++)
    for (int lane = 0; lane < LANES; lane++) {
      uint64_t word = __builtin_bswap64(read_word(&hash->block[lane][size * t]));
      w[t][lane] = word & word_mask(size);
    }
  for (int t = 16; t < rounds; t++)
    w[t] = w[t - 16] + sigma(w[t - 15], size, by[2], 2) + w[t - 7] +
           sigma(w[t - 2], size, by[3], 2);

  UNROLLED(i, 8) s[i] = hash->state[i];
  for (int t = 0; t < rounds; t += 8) UNROLLED(i, 8) {
    /* The standard's a...h move along by one in each round. Here their names move instead. */
#define AT(letter) s[((letter) - 'a' + 8 - i) % 8]
    vec sum = AT('h') + w[t + i] + (SHA_ROUNDS[t + i] & word_mask(size));
    sum += sigma(AT('e'), size, by[1], 3) + choose(AT('e'), AT('f'), AT('g'));
    AT('d') += sum;
    AT('h') = sum + sigma(AT('a'), size, by[0], 3) + choose(AT('a') ^ AT('b'), AT('c'), AT('b'));
  }
  UNROLLED(i, 8) hash->state[i] += s[i];
}

OUTLINE void sha_compress(sha *hash) {
  if (hash->size == 8) compress_words(hash, 8);
  else compress_words(hash, 4);
}

static void sha_start(sha *hash, int size) {
  *hash = (sha){.size = (size_t)size};
  for (int i = 0; i < 8; i++) hash->state[i] = splat(SHA_START[i] & word_mask(size));
}

/* Appends one row to each lane's message, from row `first` on. */
static void sha_rows(sha *hash, const array *rows, size_t first) {
  size_t block_bytes = 16 * hash->size;
  for (size_t done = 0, step; done < rows->width; done += step) {
    size_t filled = hash->length % block_bytes, left = rows->width - done;
    step = left < block_bytes - filled ? left : block_bytes - filled;
    for (int lane = 0; lane < LANES; lane++)
      memcpy(&hash->block[lane][filled], row_of(rows, first + lane) + done, step);
    hash->length += step;
    if (filled + step == block_bytes) sha_compress(hash);
  }
}

/* Appends the same bytes to every lane's message. */
static void sha_bytes(sha *hash, uint8_t *bytes, size_t count) {
  sha_rows(hash, &(array){bytes, 1, count}, 0);
}

/* Appends a digest of SHA-512 to each lane's message. */
static void sha_digest(sha *hash, const vec digest[8]) {
  uint8_t bytes[LANES][64];
  for (int lane = 0; lane < LANES; lane++)
    for (int i = 0; i < 8; i++) write_word(&bytes[lane][8 * i], __builtin_bswap64(digest[i][lane]));
  sha_rows(hash, &(array){(uint8_t *)bytes, LANES, 64}, 0);
}

/* Pads the messages. The state is then their digests. */
static void sha_finish(sha *hash) {
  uint8_t padding[128 + 16] = {0x80};
  size_t block_bytes = 16 * hash->size, length_bytes = 2 * hash->size;
  size_t count = block_bytes - (hash->length + length_bytes) % block_bytes + length_bytes;
  write_word(&padding[count - 8], __builtin_bswap64(8 * (uint64_t)hash->length));
  sha_bytes(hash, padding, count);
}

/* hash_to_field of RFC 9380, section 5, with expand_message_xmd: one or two elements, each from 48
 * bytes. `padded` has taken in the block of zeros, and the domain tag ends with its length. */
static void hash_to_field(fe *elements, int count, const sha *padded, const array *messages,
                          const array *domain, size_t first) {
  sha start = *padded, next;
  sha_rows(&start, messages, first);
  sha_bytes(&start, (uint8_t[]){0, (uint8_t)(48 * count), 0}, 3);
  sha_rows(&start, domain, first);
  sha_finish(&start);

  vec uniform[16], mixed[8];
  for (int number = 0; number < count; number++) {
    for (int i = 0; i < 8; i++) mixed[i] = number ? start.state[i] ^ uniform[i] : start.state[i];
    sha_start(&next, 8);
    sha_digest(&next, mixed);
    sha_bytes(&next, (uint8_t[]){(uint8_t)(number + 1)}, 1);
    sha_rows(&next, domain, first);
    sha_finish(&next);
    for (int i = 0; i < 8; i++) uniform[8 * number + i] = next.state[i];
  }

  fe high, low, two_to_192 = fe_constant((constant){0, 0, 0, 1});
  for (int number = 0; number < count; number++) {
    const vec *words = &uniform[6 * number];
    fe_from_words(&high, (vec[4]){words[2], words[1], words[0]});
    fe_from_words(&low, (vec[4]){words[5], words[4], words[3]});
    fe_mul(&high, &high, &two_to_192);
    fe_add(&elements[number], &high, &low);
  }
}
