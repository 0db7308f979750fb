package auto

import "time"

func init() { rivalTime, reopenPause = 200*time.Millisecond, 10*time.Millisecond }
