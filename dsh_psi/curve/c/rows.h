/* Moves numbers between the rows of an array and the lanes of vectors. Numbers are little-endian,
 * and `place` counts the numbers of 32 bytes within a row. */

/* Rows past the end repeat the last one. That fills the spare lanes, and lets one row serve all. */
INLINE uint8_t *row_of(const array *rows, size_t row) {
  return rows->bytes + (row < rows->rows ? row : rows->rows - 1) * rows->width;
}

INLINE uint64_t little_endian(uint64_t word) {
  return __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? word : __builtin_bswap64(word);
}

INLINE uint64_t read_word(const uint8_t *bytes) {
  uint64_t word;
  memcpy(&word, bytes, 8);
  return little_endian(word);
}

INLINE void write_word(uint8_t *bytes, uint64_t word) {
  word = little_endian(word);
  memcpy(bytes, &word, 8);
}

OUTLINE void load_words(vec words[4], const array *rows, size_t first, int place) {
  UNROLLED(i, 4) {
    vec word = splat(0);
    UNROLLED(lane, LANES) word[lane] = read_word(row_of(rows, first + lane) + 32 * place + 8 * i);
    words[i] = word;
  }
}

OUTLINE void store_words(const array *rows, size_t first, int place, const vec words[4]) {
  for (int lane = 0; lane < LANES && first + lane < rows->rows; lane++)
    UNROLLED(i, 4) write_word(row_of(rows, first + lane) + 32 * place + 8 * i, words[i][lane]);
}

static void load_fe(fe *r, const array *rows, size_t first, int place) {
  vec words[4];
  load_words(words, rows, first, place);
  fe_from_words(r, words);
}

static void store_fe(const array *rows, size_t first, int place, const fe *a) {
  vec words[4];
  fe_to_words(words, a);
  store_words(rows, first, place, words);
}
