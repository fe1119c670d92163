/* The scheme `delta` as a relay's firmware, with a 16-bit state and no floating point.
 *
 *     cc -O2 -o relay relay.c
 *
 * An angle is a uint16_t, in which 65536 is a full turn. A weight's parts are in Q15, in which
 * 32768 is 1. Products have 32 bits. docs/guides/programs.md explains the program.
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { QUARTER_TURN = 16384, LEAST_STEP = 522 /* 0.05 rad */, BISECTIONS = 4 };

static uint16_t phase;
static int16_t step;
static uint8_t turns;

/* Returns the sine in Q15, by a polynomial that is within 0.0003 of it. */
static int16_t sine(uint16_t angle) {
    int32_t x = angle % (2 * QUARTER_TURN);
    if (x > QUARTER_TURN) x = 2 * QUARTER_TURN - x;
    int32_t square = x * x >> 14;
    int32_t size = x * (51453 - (square * (21043 - (square * 2355 >> 14)) >> 14)) >> 14;
    return (int16_t)(angle < 2 * QUARTER_TURN ? size : -size);
}

/* Turns the phase the way that the bit says. The step grows while the bits agree. */
static void obey(int bit) {
    int agrees = turns >= BISECTIONS && (step > 0) == bit;
    int32_t size = agrees ? abs(step) * 7 / 5 : abs(step) / 2;
    if (turns == 0 || size > QUARTER_TURN) size = QUARTER_TURN;
    if (size < LEAST_STEP) size = LEAST_STEP;
    step = (int16_t)(bit ? size : -size);
    phase += step;
    turns += turns < BISECTIONS;
}

/* The lines below only connect the firmware to relaynet. */

static void print_weight(uint16_t angle, char end) {
    printf("%.5f %.5f%c", sine(angle + QUARTER_TURN) / 32768.0, sine(angle) / 32768.0, end);
}

static long field(const char *line, const char *name) {
    return atol(strstr(line, name) + strlen(name));
}

int main(void) {
    static char line[65536];
    if (!fgets(line, sizeof line, stdin)) return 0;
    long index = field(line, " index="), first_frame = field(line, " frame=");
    long relays = field(line, " max_relays="), delay = field(line, " delay=");
    long intervals = field(line, " pilot_intervals="), tones = intervals - 1, frame;
    int bit;

    while (fgets(line, sizeof line, stdin) && sscanf(line, "frame %ld %d", &frame, &bit) == 2) {
        long decided = frame - 1 - delay; /* The frame that the bit is about. */
        int is_measured = 2 * tones * (decided + 1 - first_frame) >= relays;
        if (bit >= 0 && decided % (relays + delay) == index && is_measured) obey(bit);

        /* The middle pilots have the weight of the data. All others carry this relay's tone. */
        long time = frame % (2 * relays) * tones;
        for (long interval = 0; interval < intervals; interval++) {
            long tone = 0;
            if (interval != intervals / 2) tone = time++ * (2 * index + 1) % (2 * relays);
            print_weight((uint16_t)(phase + tone * 2 * QUARTER_TURN / relays), ' ');
        }
        print_weight(phase, '\n');
        fflush(stdout);
    }
    return 0;
}
