;;; gemini-spawn.el --- Start the program, here or on a host  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; TRAMP types a command into a shell on a terminal, and returns at once.  What
;; is sent too soon may be read by that shell, the terminal cuts long lines, and
;; a program that fails quickly is not heard.  So a remote program is started
;; by a launcher, which makes the terminal raw, says so, and waits for our word.

;;; Code:

(require 'gemini-program)

(defconst gemini--launcher
  '("sh" "-c" "stty raw -echo 2>/dev/null; printf ready; read line; exec \"$@\"" "sh")
  "What comes before the command of a remote program.")

(defconst gemini--launch-seconds 30
  "How long to wait for the launcher, once TRAMP has logged in.")

(defun gemini--spawn (arguments &rest options)
  "Start the program in `default-directory' with ARGUMENTS, and return its process.
OPTIONS are for `make-process'.  It gets pipes, since a terminal
would cut long lines, and echo a key."
  (let ((command (append (gemini--command) arguments))
        (options `(:connection-type pipe :noquery t :file-handler t ,@options))
        (process-environment (gemini--environment))
        (process-adaptive-read-buffering nil))
    (if (file-remote-p default-directory)
        (gemini--spawn-remotely command options)
      (apply #'make-process :command command options))))

(defun gemini--spawn-remotely (command options)
  "Start COMMAND through the launcher, with OPTIONS for `make-process'."
  (let* ((heard "")
         (ready (lambda () (string-suffix-p "ready" heard)))
         (process (apply #'make-process :command (append gemini--launcher command)
                         :filter (lambda (_ output) (setq heard (concat heard output)))
                         options)))
    (unwind-protect
        (while (not (funcall ready))
          (unless (accept-process-output process gemini--launch-seconds nil 0)
            (user-error "%s does not start the program: %s" (file-remote-p default-directory 'host)
                        (or (car (split-string heard "[\r\n]" t)) "no answer"))))
      (unless (funcall ready) (delete-process process)))
    (set-process-filter process (plist-get options :filter))
    (process-send-string process "\n")
    process))

(provide 'gemini-spawn)
;;; gemini-spawn.el ends here
