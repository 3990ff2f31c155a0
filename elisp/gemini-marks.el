;;; gemini-marks.el --- Mark the lines that proposals would change  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A mark is an overlay that draws in the fringe, or on a terminal in the
;; margin.  Marks are placed when the proposals change and then move with the
;; text, so nothing runs while the user types.

;;; Code:

(require 'gemini-change)

(defcustom gemini-mark-proposals t
  "Whether a visited file shows where its proposal would change it.
The marks are in the fringe, or in a terminal in the margin.  They need
`gemini-bridge-mode'."
  :type 'boolean
  :group 'gemini)

(defface gemini-mark '((t :inherit font-lock-keyword-face))
  "Face for the mark beside a line that a proposal would change."
  :group 'gemini)

(defvar-local gemini--marks nil
  "The overlays that mark this buffer's proposal.")

(defvar-local gemini--widened-margin nil
  "Non-nil if this buffer has a margin only for its marks.")

(defvar gemini--marks-timers nil
  "An alist of projects and the timers that will bring their marks up to date.")

(defun gemini--follow-proposals (on)
  "Keep each mark up to date if ON is non-nil, and else remove all."
  (let ((change (if on #'add-hook #'remove-hook)))
    (funcall change 'gemini-proposals-changed-functions #'gemini--update-marks-soon)
    (dolist (hook '(find-file-hook after-revert-hook))
      (funcall change hook #'gemini--mark-this-file)))
  (unless on
    (dolist (buffer (buffer-list)) (with-current-buffer buffer (gemini--put-marks nil)))))

(defun gemini--mark-this-file ()
  "Have the current buffer marked, if the service of its project is running."
  (pcase-dolist (`(,root . ,_) gemini--services)
    (when (string-prefix-p root (gemini--true-name)) (gemini--update-marks-soon root))))

(defun gemini--update-marks-soon (root &optional _pending)
  "Mark the buffers of ROOT anew, once its proposals have stopped changing."
  (when-let* ((timer (cdr (assoc root gemini--marks-timers)))) (cancel-timer timer))
  (when gemini-mark-proposals
    (setf (alist-get root gemini--marks-timers nil nil #'equal)
          (run-at-time 0.2 nil #'gemini--update-marks root))))

(defun gemini--update-marks (root)
  "Ask where the files of ROOT would change, and mark their buffers."
  (when-let* (((gemini--live-service root))
              (buffers (mapcar (lambda (buffer)
                                 (with-current-buffer buffer
                                   (list (gemini--path (gemini--true-name)) buffer
                                         (buffer-chars-modified-tick))))
                               (gemini--project-buffers root))))
    (gemini--ask-later
     root :marks (list :paths (vconcat (mapcar #'car buffers)))
     (lambda (answer)
       (pcase-dolist (`(,path ,buffer ,tick) buffers)
         (cond ((not (buffer-live-p buffer)))
               ((/= tick (buffer-chars-modified-tick buffer)) (gemini--update-marks-soon root))
               (t (with-current-buffer buffer
                    (gemini--put-marks (seq-find (lambda (one) (equal (plist-get one :path) path))
                                                 (plist-get answer :marks)))))))))))

(defun gemini--put-marks (proposal)
  "Mark the lines that PROPOSAL would change in this buffer, or with nil, none."
  (mapc #'delete-overlay gemini--marks)
  (setq gemini--marks nil)
  (when proposal
    (let ((mark (propertize " " 'display (if (display-graphic-p)
                                             '(left-fringe vertical-bar gemini-mark)
                                           `((margin left-margin)
                                             ,(propertize "|" 'face 'gemini-mark)))))
          (line 0))
      (save-excursion
        (save-restriction
          (widen)
          (goto-char (point-min))
          (dolist (span (or (plist-get proposal :spans) '((:start 0 :end 0))))
            (let ((start (plist-get span :start)))
              ;; Overlays slow down editing, so a long passage is marked only at its start.
              (dotimes (i (max 1 (min 5 (- (plist-get span :end) start))))
                (forward-line (- (+ start i) line))
                (setq line (+ start i))
                (push (gemini--make-overlay (point) (point) 'before-string mark)
                      gemini--marks))))))))
  (gemini--fit-margin (and proposal (not (display-graphic-p)))))

(defun gemini--fit-margin (needed)
  "Give this buffer a margin if it is NEEDED and has none, or take that away."
  (when (if needed (zerop (or left-margin-width 0)) gemini--widened-margin)
    (setq gemini--widened-margin needed
          left-margin-width (if needed 1 0))
    (dolist (window (get-buffer-window-list nil nil t))
      (set-window-margins window left-margin-width (cdr (window-margins window))))))

(provide 'gemini-marks)
;;; gemini-marks.el ends here
